import { readFileSync } from 'node:fs'
import t from 'tap'
import { parse } from 'yaml'
import { certificateFor } from '../support/certificates.js'
import { chooseUser, fetchIn, startChromium } from '../support/chromium.js'
import { startWorld } from '../support/gateway.js'
import { startNginx } from '../support/nginx.js'
import { freePort } from '../support/ports.js'
import { load } from '../support/settings.js'
import { serveSockets } from '../support/streams.js'

const read = (name) => readFileSync(`deploy/${name}`, 'utf8')

t.test('the settings in the Compose file are valid', async (t) => {
  const values = { PUBLIC_URL: 'https://app.example.com', ISSUER: 'https://id.example.com' }
  const { gateway } = parse(
    read('compose.yaml').replace(/\$\{(\w+):\?[^}]*\}/g, (_, name) => values[name] ?? 'x'.repeat(32)),
  ).services
  t.has(load({ 'routes/api.yaml': read('routes/api.yaml') }, gateway.environment), {
    settings: { redis: { password: 'x'.repeat(32) }, admin: { port: 9090 } },
  })
  t.same(load({}, gateway.environment).warnings, [])
})

t.test("the systemd unit runs the package's own program, with no npx to swallow signals", async (t) => {
  const { bin } = JSON.parse(readFileSync('package.json', 'utf8'))
  t.match(
    read('coatcheck.service'),
    new RegExp(
      `^ExecStart=/usr/bin/env node --no-memory-reducer --max-semi-space-size=16 \\S+/node_modules/coatcheck/${bin.coatcheck} serve$`,
      'm',
    ),
  )
})

t.test('behind nginx with TLS, Chromium signs in, calls, opens a socket and signs out', async (t) => {
  const tlsPort = await freePort()
  const { origin, port, upstream } = await startWorld(t, {
    publicUrls: () => [`https://app.test:${tlsPort}`],
    settings: { trustProxy: ['127.0.0.1'] },
    files: { 'site/index.html': '<h1>App</h1>' },
    routes: ({ upstream }) => [
      { path: '/', static: './site' },
      { path: '/api', upstream: upstream.url },
    ],
  })
  serveSockets(upstream)
  const { certFile, keyFile } = certificateFor('DNS:app.test')
  const site = read('nginx.conf')
    .replace(':3000', `:${port}`)
    .replace('listen 443', `listen 127.0.0.1:${tlsPort}`)
    .replace(/\S+cert.pem/, certFile)
    .replace(/\S+key.pem/, keyFile)
  await startNginx(t, tlsPort, site)

  const { page, context } = await startChromium(t, { ignoreHTTPSErrors: true })
  await page.goto(`${origin}/deep?x=1`)
  await chooseUser(page, origin)
  t.equal(page.url(), `${origin}/deep?x=1`)
  t.match(await context.cookies(origin), [
    { name: '__Host-Http-coatcheck', secure: true, httpOnly: true, path: '/', domain: 'app.test' },
  ])
  t.has(await fetchIn(page, '/api/a%2Fb'), { status: 200, json: { sub: 'user-1', url: '/a%2Fb' } })
  t.has(upstream.last.headers, { 'x-forwarded-proto': 'https', 'x-forwarded-host': `app.test:${tlsPort}` })
  const echo = () =>
    new Promise((resolve, reject) => {
      const socket = new WebSocket(`wss://${location.host}/api/socket`)
      Object.assign(socket, {
        onopen: () => socket.send('hello'),
        onmessage: ({ data }) => resolve(data),
        onerror: reject,
      })
    })
  t.equal(await page.evaluate(echo), 'hello')
  await fetchIn(page, '/bff/logout', { method: 'POST' })
  t.notOk((await context.cookies(origin)).some(({ name }) => name === '__Host-Http-coatcheck'))
  t.equal((await fetchIn(page, '/api/x')).status, 401)
})
