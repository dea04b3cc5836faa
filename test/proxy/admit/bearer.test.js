import t from 'tap'
import { startWorld } from '../../support/gateway.js'
import { send } from '../../support/http.js'
import { sign, signingKey } from '../../support/provider.js'
import { problemsOf } from '../../support/settings.js'
import { openStream, serveStreams } from '../../support/streams.js'
import { gate, sleep, times, until } from '../../support/wait.js'

const world = await startWorld(t, {
  provider: {
    configure: ({ features }) =>
      Object.assign(features, { introspection: { enabled: true, allowedPolicy: () => true } }),
  },
  routes: ({ upstream }) =>
    [
      { path: '/api', bearer: { audience: ['orders', 'urn:coatcheck:api', 'web'] }, claimHeaders: { 'X-User': 'sub' } },
      { path: '/admin', bearer: { audience: 'orders', scopes: 'write' }, allow: { roles: ['admin'] } },
      { path: '/opaque', bearer: { audience: 'web', introspect: true } },
      { path: '/typed', bearer: { audience: ['orders', 'web'], requireType: true, introspect: true } },
      { path: '/plain' },
    ].map((route) => ({ upstream: upstream.url, ...route })),
})
const { origin, provider, upstream } = world
const now = () => Math.floor(Date.now() / 1000)
const token = (claims, header, key = provider.key) =>
  sign({ iss: provider.url, aud: 'orders', sub: 'job', exp: now() + 600, ...claims }, key, header)
const call = async (path, value, more) =>
  send(origin + path, { headers: { authorization: `Bearer ${await value}`, ...more } })
/** The challenge's other parameters have tests of their own. */
const withoutMetadata = (headers) => headers['www-authenticate']?.replace(/,? (scope|resource_metadata)=.*/, '')
const outcome = async (...args) => call(...args).then(({ status, headers }) => [status, withoutMetadata(headers)])
const opaqueToken = async () =>
  new provider.oidc.ClientCredentials({ client: await provider.oidc.Client.find('web') }).save()
const INVALID = [401, 'Bearer error="invalid_token"']
const visitor = await world.signIn()
const { access_token: access, id_token: id, refresh_token: refresh } = provider.grants.at(-1).answer

t.test("the provider's access token is admitted and passed on, and a session still works", async (t) => {
  t.has(await call('/api', access), { status: 200 })
  t.has(upstream.last, { token: access, headers: { 'x-user': 'user-1' } })
  t.same([(await call('/api', token(), visitor.headers)).json.sub, await visitor.status('/api')], ['job', 200])
  t.same(
    [await outcome('/plain', access), withoutMetadata((await send(`${origin}/api`)).headers)],
    [[401, undefined], 'Bearer'],
  )
})

t.test('any other token is refused as RFC 6750 says', async (t) => {
  const before = upstream.calls.length
  for (const [name, value] of Object.entries({
    'an ID token': id,
    'an ID token with no nonce': token({ aud: 'web' }),
    "another client's ID token": token({ nonce: 'n' }),
    'a logout token': token({ events: {} }),
    'a typed logout token': token({}, { typ: 'logout+jwt' }),
    'a refresh token as a JWT': token({ typ: 'Refresh', scope: 'a' }),
    'a bound token': token({ cnf: { jkt: 'k' } }),
    expired: token({ exp: now() - 1 }),
    'with no expiry': token({ exp: undefined }),
    'not yet valid': token({ nbf: now() + 300 }),
    'another audience': token({ aud: 'stock' }),
    'another issuer': token({ iss: 'https://other.example' }),
    'another key': token({}, {}, { ...signingKey(), kid: provider.key.kid }),
    unsigned: `${btoa('{"alg":"none"}').replace(/=/g, '')}.${(await token()).split('.')[1]}.`,
    opaque: refresh,
  }))
    t.same(await outcome('/api', value, visitor.headers), INVALID, name)
  t.same(await outcome('/api', 'a b'), [400, 'Bearer error="invalid_request"'])
  for (const claims of [{ scope: 'write' }, { roles: ['admin'], scope: 'read' }])
    t.same(await outcome('/admin', token(claims)), [403, 'Bearer error="insufficient_scope"'])
  t.equal(upstream.calls.length, before)
  t.equal((await call('/admin', token({ roles: ['admin'], scp: ['write'] }))).status, 200)
})

t.test('a new key is found at once, and unknown key ids cause no further fetch', async (t) => {
  const fetches = () => provider.requests.filter((path) => path === '/jwks').length
  const before = fetches()
  provider.changeKey()
  t.equal((await call('/api', token())).status, 200)
  for (let index = 0; index < 20; index++) t.same(await outcome('/api', token({}, { kid: `k${index}` })), INVALID)
  t.equal(fetches(), before + 1)
})

t.test('while the keys cannot be fetched, a token with a new key is never called invalid', async (t) => {
  const { url } = await world.replica()
  const statusWith = async (header) =>
    (await send(`${url}/api`, { headers: { authorization: `Bearer ${await token({}, header)}` } })).status
  await statusWith()
  provider.down = true
  t.teardown(() => (provider.down = false))
  t.same(
    { first: await statusWith({ kid: 'new' }), next: await statusWith({ kid: 'new' }), known: await statusWith() },
    { first: 503, next: 503, known: 200 },
  )
})

t.test('an opaque token is introspected once, and a refresh token is not an access token', async (t) => {
  const opaque = await opaqueToken()
  const statuses = await Promise.all([1, 2, 3].map(async () => (await call('/opaque', opaque)).status))
  t.same([statuses, provider.requests.filter((path) => path.includes('introspection')).length], [[200, 200, 200], 1])
  t.same([await outcome('/opaque', 'made-up'), await outcome('/opaque', refresh)], [INVALID, INVALID])
  provider.down = true
  t.equal((await call('/opaque', 'another')).status, 503)
  provider.down = false
})

t.test("a stream closes when its caller's token expires", async (t) => {
  serveStreams(upstream)
  const stream = await openStream(`${origin}/api/events`, {
    authorization: `Bearer ${await token({ exp: now() + 4 })}`,
  })
  t.has(await stream.closed, { status: 200, isOpen: false })
})

t.test("requireType keeps out another client's ID token that has no nonce", async (t) => {
  const unmarked = await token({ azp: 'orders' }, { typ: 'JWT' })
  t.equal((await call('/api', unmarked)).status, 200, 'without it, nothing tells the two apart')
  t.same(await outcome('/typed', unmarked), INVALID)
  for (const typ of ['at+jwt', 'application/AT+JWT']) t.equal((await call('/typed', token({}, { typ }))).status, 200)
  t.equal((await call('/typed', opaqueToken())).status, 200)
})

t.test('a hundred valid tokens at once all pass at a slow provider', async (t) => {
  const tokens = await times(100, opaqueToken)
  let [running, most] = [0, 0]
  provider.before = async () => {
    most = Math.max(most, ++running)
    await sleep(300)
    running--
  }
  t.teardown(() => Object.assign(provider, { before: undefined }))
  const statuses = await Promise.all(tokens.map(async (value) => (await call('/opaque', value)).status))
  t.same(new Set(statuses), new Set([200]))
  t.ok(most <= 32, `${most} introspections at once`)
})

t.test('a flood of made-up tokens from one address does not hold up another', async (t) => {
  const held = []
  provider.before = () => held[held.push(gate()) - 1]
  t.teardown(() => Object.assign(provider, { before: undefined }))
  const authorization = `Bearer ${await opaqueToken()}`
  const flood = times(100, (index) => call('/opaque', `made-up-${index}`))
  await until(() => held.length === 32)
  const honest = send(`${origin}/opaque`, { headers: { authorization }, localAddress: '127.0.0.2' })
  await sleep(300)
  for (const turn of [0, 1]) {
    held[turn].open()
    await until(() => held.length === 33 + turn)
  }
  held.at(-1).open()
  t.equal((await honest).status, 200, 'it is second in line, with 67 of the flood still waiting')
  provider.before = undefined
  for (const one of held) one.open()
  await flood
})

t.test(
  "introspection's word counts only for a bearer access token of this issuer, on a route that asks for it",
  async (t) => {
    t.teardown(() => Object.assign(provider, { after: undefined }))
    for (const changes of [{ iss: 'https://other.example' }, { token_type: 'refresh_token' }, { typ: 'ID' }]) {
      provider.after = (context) => void Object.assign(context.body, { aud: 'web' }, changes)
      t.same(await outcome('/opaque', opaqueToken()), INVALID, JSON.stringify(changes))
    }
    provider.after = undefined
    const value = await opaqueToken()
    t.equal((await call('/opaque', value)).status, 200)
    t.same(await outcome('/api', value), INVALID)
  },
)

t.test("a plain OAuth provider's tenants hold for its bearers", async (t) => {
  const paths = { authorization: 'auth', token: 'token', userinfo: 'me', introspection: 'token/introspection' }
  const endpoints = Object.fromEntries(Object.entries(paths).map(([name, path]) => [name, `${provider.url}/${path}`]))
  const gateway = await startWorld(t, {
    redis: false,
    settings: { provider: { ...provider.settings, protocol: 'oauth', endpoints, tenants: ['home'] } },
    routes: world.routes.filter(({ path }) => path === '/opaque'),
  })
  t.teardown(() => Object.assign(provider, { after: undefined }))
  for (const [tid, status] of [
    ['home', 200],
    ['other', 403],
  ]) {
    provider.after = (context) => void Object.assign(context.body, { tid })
    const headers = { authorization: `Bearer ${await opaqueToken()}` }
    t.equal((await send(`${gateway.origin}/opaque`, { headers })).status, status)
  }
})

t.test('an overlong token is not sent to the provider', async (t) => {
  const before = provider.requests.length
  t.same(await outcome('/opaque', 'a'.repeat(9000)), INVALID)
  t.equal(provider.requests.length, before)
})

t.test('a download outlasts its token', async (t) => {
  const finish = gate()
  upstream.handle = (_request, response) => response.write('first ') && finish.then(() => response.end('last'))
  const value = await token({ exp: now() + 2 })
  const stream = await openStream(`${origin}/api/file`, { authorization: `Bearer ${value}` })
  await until(async () => (await call('/admin', value)).status === 401)
  await sleep(1200)
  finish.open()
  t.equal((await stream.closed).text, 'first last')
})

t.test('a stream closes when its opaque token is revoked, though that has no expiry', async (t) => {
  serveStreams(upstream)
  provider.after = (context, route) => void (route === 'introspection' && delete context.body.exp)
  const value = await opaqueToken()
  const stream = await openStream(`${origin}/opaque/events`, { authorization: `Bearer ${value}` })
  t.equal(stream.status, 200)
  await (await provider.oidc.ClientCredentials.find(value)).destroy()
  // The provider's answer is kept for 30 s.
  const { now: realNow } = Performance.prototype
  t.capture(performance, 'now', () => realNow.call(performance) + 31_000)
  await t.resolves(until(() => !stream.isOpen, 8000))
})

t.test('bearer cannot stand beside a credential that needs a session', async (t) => {
  t.match(
    problemsOf({ 'routes/api.yaml': { path: '/', upstream: 'http://a', credential: 'id', bearer: { audience: 'a' } } }),
    [/needs a session/],
  )
})
