import t from 'tap'
import { startWorld } from '../../support/gateway.js'
import { startHost } from '../../support/host.js'
import { sendRaw } from '../../support/http.js'
import { freePort } from '../../support/ports.js'
import { throughEnvoy } from '../../support/stand-ins/envoy.js'
import { NAVIGATION } from '../../support/visitor.js'
import { ENVOY_FILTER } from '../../support/ways-in.js'

const port = await freePort()
const claimHeaders = { 'X-Forwarded-User': 'sub', X_Tenant: 'tenant' }
const world = await startWorld(t, {
  settings: { trustProxy: ['127.0.0.1'], forwardAuth: { port } },
  routes: [
    { path: '/', claimHeaders, cookies: true },
    { path: '/guests', auth: 'optional', claimHeaders },
    { path: '/open', auth: 'none', methods: ['GET'] },
  ].map((route) => ({ ...route, forwardAuth: true })),
})
const { host } = new URL(world.origin)
const visitor = await world.signIn()
const ask = (path, headers, { filter = ENVOY_FILTER, method } = {}) =>
  throughEnvoy(filter, port, path, { method, headers: { host, ...headers } })

t.test("with the shipped file, the app gets the user's token and its own cookies, and not the session's", async (t) => {
  const { sent } = await ask('/x?allowed_groups=a', {
    ...visitor.headers,
    cookie: `${visitor.cookieHeader()}; theirs=1`,
  })
  t.match(sent, { authorization: /^Bearer ey/, cookie: /^theirs=1$/, 'x-forwarded-user': 'user-1' })
  t.equal((await ask('/x', visitor.headers)).sent.cookie, undefined)
  t.match(await ask('/x?redirect=no', NAVIGATION), {
    status: 302,
    headers: { location: `${world.origin}/bff/login?returnUrl=` },
  })
})

t.test("with Envoy's defaults, neither a forged identity nor the session cookie reaches the app", async (t) => {
  const filter = { http_service: { path_prefix: '/ext-authz' } }
  const forged = { 'x-forwarded-user': 'root', x_tenant: 'root', 'coatcheck-handle': 'root', 'x-original-url': '/root' }
  for (const path of ['/guests', '/open'])
    t.same((await ask(path, { cookie: visitor.cookieHeader(), ...forged }, { filter })).sent, { host }, path)
  t.equal((await ask('/x', visitor.headers, { filter })).status, 401)
})

t.test('nor does a header that an embedding server has reserved', async (t) => {
  const port = await freePort()
  const { origin } = await startHost(
    t,
    { reservedHeaders: ['X-Plan'], routes: () => [{ path: '/open', auth: 'none', forwardAuth: true }] },
    { settings: { trustProxy: ['127.0.0.1'], forwardAuth: { port } } },
  )
  const headers = { host: new URL(origin).host, 'x-plan': 'gold' }
  const { sent } = await throughEnvoy({ http_service: { path_prefix: '/ext-authz' } }, port, '/open', { headers })
  t.same(sent, { host: headers.host })
})

t.test("the caller's own X-Forwarded-Method, -Host and -Uri never count", async (t) => {
  t.equal(
    (await ask('/x', { 'x-forwarded-uri': '/open', 'x-forwarded-method': 'GET', 'x-forwarded-host': host })).status,
    401,
  )
  t.equal((await ask('/open', { 'x-forwarded-method': 'GET' }, { method: 'DELETE' })).status, 405)
  t.equal((await ask('/open', { host: 'other.example', 'x-forwarded-host': host })).status, 404)
  t.same((await ask('/open', { 'x-forwarded-host': 'other.example' })).sent, { host })
})

t.test("a path cannot climb out of the prefix, and a WebSocket's question is answered", async (t) => {
  const asked = `Host: ${host}\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Host: ${host}\r\nX-Forwarded-Uri: /open`
  t.match(
    await sendRaw(port, `GET /ext-authz/../check HTTP/1.1\r\n${asked}\r\nConnection: close\r\n\r\n`),
    /^HTTP\/1.1 400/,
  )
  const { sent } = await ask('/socket', { ...visitor.headers, connection: 'Upgrade', upgrade: 'websocket' })
  t.has(sent, { upgrade: 'websocket', 'x-forwarded-user': 'user-1' })
})
