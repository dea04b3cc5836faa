// Each measure starts its own proxies, and gives rows of [name, result, sign, must, aim].
import { readFileSync, truncateSync } from 'node:fs'
import { runCli } from '../test/support/gateway.js'
import { startServer } from '../test/support/http.js'
import { freePort } from '../test/support/ports.js'
import { openStream } from '../test/support/streams.js'
import { times } from '../test/support/wait.js'
import { heading, median, ratio, row, spread } from './figures.js'
import { cookieFile, load } from './load.js'
import { startApache, startFloor, startOauth2Proxy, startYarp } from './peers.js'
import { startAuthRequest, startCoatcheck } from './proxies.js'
import { megabytes } from './scope.js'
import { copySession, signIn, withSessions } from './stage.js'

const [WARM_UP_S, SECONDS] = [12, 1]
/** A long run has no connection that closes or falls idle, so V8 compiles anew in the first rounds after one. */
const UNCOUNTED_ROUNDS = 5
const [STORED, ACTIVE, STREAMS] = [100_000, 10_000, 5000]
const SHORT_TOKEN_S = 20
const LARGE = { connections: 16, path: '/api/large', size: 2 ** 20 }
const UPLOAD = { connections: 16, path: '/api/upload', upload: 2 ** 20 }

const redisFigure = async ({ client }, name) => Number(new RegExp(`${name}:(\\d+)`).exec(await client.info())[1])
const cpuMs = (pid) =>
  readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(' ')
    .slice(13, 15)
    .reduce((sum, ticks) => sum + ticks * 10, 0)

/** Each proxy in turn, round after round, after a warm-up for those that have had none. */
async function alternate(title, proxies, rounds, options) {
  for (const proxy of proxies) {
    await load(proxy, { ...options, seconds: options?.size || options?.upload ? 2 : (proxy.warmUp ?? WARM_UP_S) })
    proxy.warmUp = 1
  }
  const runs = proxies.map(() => [])
  for (let round = -UNCOUNTED_ROUNDS; round < rounds; round++) {
    // Short rounds, there and back, so that a machine whose speed drifts favours nobody.
    for (const [index, proxy] of round % 2 ? [...proxies.entries()].reverse() : proxies.entries()) {
      const run = await load(proxy, { seconds: SECONDS, ...options })
      if (round >= 0) runs[index].push(run)
      truncateSync(`${proxy.cwd}/output`)
    }
  }
  heading(title, 'Requests/s', '99th percentile, ms')
  for (const [index, { name }] of proxies.entries())
    row(name, spread(runs[index], 'perSecond', 0), spread(runs[index], 'p99', 1))
  return runs
}

const variant = async (t, { place }, name, settings) =>
  withSessions(await startCoatcheck(t, await place(), { name, ...settings }))

async function oauth2Proxy(t, { ours, place, rounds }) {
  const peer = {
    ...(await withSessions(await startOauth2Proxy(t, await place('oauth2-proxy')), '/oauth2/start')),
    warmUp: 3,
  }
  const small = await alternate('64 connections', [ours, peer], rounds)
  const rate = median(small[1], 'perSecond') / 2
  const paced = await alternate(`At ${rate.toFixed(0)} requests/s`, [ours, peer], rounds, { rate })
  const large = await alternate('1 MB answers', [ours, peer], rounds, LARGE)
  const uploads = await alternate('1 MB uploads', [ours, peer], rounds, UPLOAD)
  return [
    ['Requests/s against oauth2-proxy', ratio(...small, 'perSecond'), '≥', 3, 4],
    ['99th percentile against it, at 64 connections', ratio(...small, 'p99'), '≤', 0.5, 0.25],
    ['99th percentile against it, at half of its best rate', ratio(...paced, 'p99'), '≤', 1, 0.5],
    ['1 MB answers against it', ratio(...large, 'perSecond'), '≥', 0.85, 1.2],
    ['1 MB uploads against it', ratio(...uploads, 'perSecond'), '≥', 0.75, 1],
  ]
}

async function otherPeers(t, stage) {
  const { home, place, rounds } = stage
  // These peers have no request log to speak of.
  const ours = await variant(t, stage, 'coatcheck, logs off', { log: { requests: false } })
  // .NET compiles in tiers, and takes longest to reach its speed.
  const yarp = { ...(await withSessions(await startYarp(t, await place('yarp')), '/api/small')), warmUp: 25 }
  const apache = { ...(await withSessions(await startApache(t, await place('apache')), '/api/small')), warmUp: 2 }
  const floor = { ...(await startFloor(t, home)), cookies: ours.cookies }
  const [withApache, withYarp, base, withFloor] = await alternate('64 connections', [apache, yarp, ours, floor], rounds)
  return [
    ['Requests/s against YARP', ratio(base, withYarp, 'perSecond'), '≥', 1.3, 2],
    ['Requests/s against mod_auth_openidc', ratio(base, withApache, 'perSecond'), '≥', 3, 5],
    ['99th percentile against mod_auth_openidc', ratio(base, withApache, 'p99'), '≤', 0.5, 0.25],
    ['Requests/s against the floor', ratio(base, withFloor, 'perSecond')],
  ]
}

async function forwardAuth(t, stage) {
  const { place, rounds, home } = stage
  const port = await freePort()
  const ours = await variant(t, stage, 'coatcheck', {
    forwardAuth: { port },
    trustProxy: ['127.0.0.1'],
    route: { forwardAuth: true },
  })
  const peer = await withSessions(
    await startOauth2Proxy(t, await place('oauth2-auth'), { isForwardAuth: true }),
    '/oauth2/start',
  )
  const headers = {
    'X-Forwarded-Method': 'GET',
    'X-Forwarded-Host': new URL(ours.url).host,
    'X-Forwarded-Uri': '/api/small',
  }
  const checks = [
    { ...ours, url: `http://127.0.0.1:${port}`, call: { path: '/check', size: 0, headers } },
    { ...peer, warmUp: 3, call: { path: '/oauth2/auth', size: 0, headers } },
  ]
  const direct = await alternate('Forward-auth answers', checks, rounds)
  const fronts = await Promise.all(
    checks.map(async ({ name, url, call, cookies }) => ({
      ...(await startAuthRequest(t, name, url + call.path, headers['X-Forwarded-Host'], home.upstream)),
      cookies,
      warmUp: 2,
    })),
  )
  const carried = await alternate('Behind nginx auth_request', fronts, Math.min(rounds, 7))
  return [
    ["Forward-auth answers/s against oauth2-proxy's", ratio(...direct, 'perSecond'), '≥', 2.5, 4],
    ['Requests/s against it, both behind nginx auth_request', ratio(...carried, 'perSecond')],
  ]
}

async function features(t, stage) {
  const { ours, home, place, rounds } = stage
  const collector = await startServer(t, (request, response) => request.resume().on('end', () => response.end()))
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
    OTEL_TRACES_SAMPLER_ARG: '0.01',
  }
  const quiet = await variant(t, stage, 'request log off', { log: { requests: false } })
  const tracing = await variant(t, stage, 'tracing on', { env })
  const secure = await place()
  const publicUrl = `https://127.0.0.1:${secure.port}`
  const binding = await withSessions({
    ...(await startCoatcheck(t, secure, {
      name: 'bound sessions',
      publicUrl,
      session: { deviceBinding: true, deviceProofEvery: '1h' },
    })),
    publicUrl,
  })
  const [withoutLog, base, withTracing, withBinding] = await alternate(
    'Features',
    [quiet, ours, tracing, binding],
    rounds,
  )
  const before = await redisFigure(home.redis, 'total_commands_processed')
  const { requests } = await load(ours, { seconds: SECONDS })
  return [
    ['Request log on, against off', ratio(base, withoutLog, 'perSecond')],
    ['Tracing on with 1% sampled, against off', ratio(withTracing, base, 'perSecond'), '≥', 0.85, 0.95],
    ['Bound sessions, against unbound', ratio(withBinding, base, 'perSecond'), '≥', 0.9, 0.9],
    [
      'Redis commands per request',
      ((await redisFigure(home.redis, 'total_commands_processed')) - before) / requests,
      '≤',
      1,
      0.1,
    ],
  ]
}

async function scale(t, stage) {
  const { ours, place, rounds } = stage
  const routed = await variant(t, stage, '1,000 routes', { routes: 1000 })
  const crowd = await place()
  const crowded = await startCoatcheck(t, crowd, { name: '100,000 sessions' })
  const empty = await redisFigure(crowd.redis, 'used_memory')
  crowded.cookies = cookieFile(
    (await copySession(await signIn(crowded, '/bff/login', 0), crowd.redisUrl, STORED)).slice(0, ACTIVE),
  )
  const bytesPerSession = ((await redisFigure(crowd.redis, 'used_memory')) - empty) / STORED

  const events = await startServer(t, (_request, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders(),
  )
  const streaming = await variant(t, stage, '5,000 open streams', { more: [{ path: '/events', upstream: events.url }] })
  const cookies = readFileSync(streaming.cookies, 'utf8').split('\n')
  const streams = []
  while (streams.length < STREAMS)
    streams.push(
      ...(await Promise.all(cookies.map((cookie) => openStream(`${streaming.url}/events`, { cookie, 'x-csrf': '1' })))),
    )

  const [withRoutes, withCrowd, base, withStreams] = await alternate(
    'Scale',
    [routed, crowded, ours, streaming],
    rounds,
  )
  if (!streams.every(({ isOpen, status }) => isOpen && status === 200)) throw new Error('a stream has closed')
  for (const stream of streams) stream.close()
  const searchedAt = performance.now()
  const search = await runCli(t, ['sessions', '--email', 'nobody@example.com'], { cwd: crowded.cwd })
  if (search.code !== 0) throw new Error(search.output)
  return [
    ['100,000 sessions with 10,000 active, against 200', ratio(withCrowd, base, 'perSecond'), '≥', 0.8, 0.9],
    ['Peak memory with those, MB', megabytes(crowded.pid, 'VmHWM'), '≤', 300, 300],
    ['Redis memory per session, bytes', bytesPerSession],
    ['Time to search those by email, s', (performance.now() - searchedAt) / 1000],
    ['1,000 routes, against 10', ratio(withRoutes, base, 'perSecond')],
    ['5,000 open streams, against none', ratio(withStreams, base, 'perSecond')],
    ['Time to start with 10 routes, ms', ours.startMs],
    ['Time to start with 1,000 routes, ms', routed.startMs],
  ]
}

async function renewal(_t, { ours: calm, provider, rounds }) {
  const [without, during] = [[], []]
  // The renewal's own code is warmed up too, with tokens that live a second.
  provider.tokenSeconds = 1
  await load(await withSessions(calm), { seconds: WARM_UP_S })
  for (let round = 0; round < Math.min(rounds, 5); round++) {
    // Signed in over half a token's life, so that renewals come evenly from the moment that the load begins.
    provider.tokenSeconds = SHORT_TOKEN_S
    const renewing = await withSessions(calm, undefined, SHORT_TOKEN_S * 500 - 1000)
    await load(calm, { seconds: 1 })
    const before = provider.refreshes.length
    const run = await load(renewing, { seconds: 8 })
    during.push({ ...run, renewals: (provider.refreshes.length - before) / 8 })
    without.push(await load(calm, { seconds: 8 }))
  }
  provider.tokenSeconds = 3600
  return [
    [
      `99th percentile with ${median(during, 'renewals').toFixed(0)} renewals/s, against none`,
      ratio(during, without, 'p99'),
      '≤',
      1.5,
      1.1,
    ],
  ]
}

async function logins(_t, { ours: proxy }) {
  const [startedAt, cpuBefore] = [performance.now(), cpuMs(proxy.pid)]
  await times(8, async (lane) => {
    for (let index = 0; index < 75; index++) await signIn(proxy, '/bff/login', lane * 75 + index)
  })
  return [
    ['Logins/s, with the provider and the clients on one core', 600_000 / (performance.now() - startedAt)],
    ["The gateway's processor time per login, ms", (cpuMs(proxy.pid) - cpuBefore) / 600],
  ]
}

export const MEASURES = { oauth2Proxy, otherPeers, forwardAuth, features, scale, renewal, logins }
