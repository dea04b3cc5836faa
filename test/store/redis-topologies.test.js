import { Agent } from 'node:http'
import t from 'tap'
import { certificateFor } from '../support/certificates.js'
import { folderWith } from '../support/folder.js'
import { runCli, startWorld } from '../support/gateway.js'
import { freePort } from '../support/ports.js'
import { startRedis } from '../support/redis.js'
import { startCluster, startSentinel } from '../support/redis-groups.js'
import { startRelay } from '../support/relay.js'
import { sleep, times, until } from '../support/wait.js'

t.jobs = 2

/** Calls until everyone is served and can renew. Nobody may meet anything but 200 or 503 on the way. */
async function recovers(t, visitors) {
  const seen = new Set()
  const served = async (call) => {
    const { status } = await call
    seen.add(status)
    return status !== 503
  }
  await Promise.all(
    visitors.map((visitor) =>
      until(async () => (await served(visitor.fetch('/api'))) && served(visitor.post('/bff/refresh')), 60_000),
    ),
  )
  t.same(
    [...seen].filter((status) => status !== 503),
    [200],
  )
}

t.test('TLS with an ACL user that has only the documented commands', async (t) => {
  const { certFile, keyFile } = certificateFor()
  const tlsPort = await freePort()
  const redis = await startRedis(t, {
    args: ['--tls-port', tlsPort, '--tls-cert-file', certFile, '--tls-key-file', keyFile, '--tls-auth-clients', 'no'],
    config:
      'user app on >p@ss ~coatcheck:* +get +mget +set +del +exists +pexpire +pttl +zadd +zrem +zrange +zremrangebyscore +eval +scan +ping +info +time +wait +quit +select',
  })
  const url = `rediss://app:p%40ss@127.0.0.1:${tlsPort}`
  const world = await startWorld(t, { redis, settings: { redis: { url, ca: certFile } } })
  const visitor = await world.signIn()
  await recovers(t, [visitor])
  for (const wrong of [{ ca: undefined }, { password: 'wrong' }]) {
    const { url: via, output } = await world.replica({ settings: { redis: wrong } })
    t.equal(await visitor.status('/api', { via }), 503)
    t.match(output, /certificate|WRONGPASS/)
  }
  t.same([await visitor.status('/bff/sessions'), (await visitor.post('/bff/logout')).status], [200, 200])
})

t.test('a TLS connection that is garbled and then reset does not end the process', async (t) => {
  const { certFile, keyFile } = certificateFor()
  const tlsPort = await freePort()
  const redis = await startRedis(t, {
    args: ['--tls-port', tlsPort, '--tls-cert-file', certFile, '--tls-key-file', keyFile, '--tls-auth-clients', 'no'],
  })
  const relay = await startRelay(t, tlsPort)
  const settings = { redis: { url: `rediss://127.0.0.1:${relay.port}`, ca: certFile } }
  const world = await startWorld(t, { redis, settings, processes: true })
  const visitor = await world.signIn()
  const toGateway = [...relay.sockets].filter(({ localPort }) => localPort === relay.port)
  // Paused, since Redis would answer the gateway's alert with a clean close.
  for (const socket of toGateway) socket.pause().write('not a TLS record')
  await world.gateway.prints(/Redis is unreachable/)
  for (const socket of toGateway) socket.resetAndDestroy()
  await recovers(t, [visitor])
})

t.test('a plain Sentinel failover undoes no logout and loses no renewal', async (t) => {
  const redis = await startSentinel(t)
  const world = await startWorld(t, { redis, processes: true, provider: { tokenSeconds: 1 } })
  const [renewing, leaving] = [await times(6, () => world.signIn()), await times(24, () => world.signIn())]
  const [oldPrimary] = await redis.roles()

  const seen = new Set()
  let isOver = false
  const calls = renewing.map(async (visitor) => {
    for (; !isOver; await sleep(50)) seen.add(await visitor.status())
  })
  const logouts = times(leaving.length, async (index) => {
    await sleep(index * 80)
    await until(async () => (await leaving[index].clone().post('/bff/logout')).status === 200)
  })
  await Promise.all([redis.failOver(), logouts])
  // Nothing but the gateway's own detection takes it off the old primary, which still accepts writes.
  await oldPrimary.client.flushall().catch(() => {})
  await sleep(1000)
  isOver = true
  await Promise.all(calls)

  t.same([seen.has(401), world.provider.reuses], [false, 0])
  await recovers(t, renewing)
  t.same([...new Set(await Promise.all(leaving.map((visitor) => visitor.status())))], [401])
})

t.test('Sentinel, through a killed primary, and then with no replica left', async (t) => {
  const redis = await startSentinel(t)
  const world = await startWorld(t, { redis, processes: true })
  const visitors = await times(4, () => world.signIn())
  const [primary] = await redis.roles()
  await primary.kill()
  await recovers(t, visitors)
  await until(async () => (await visitors[0].clone().post('/bff/logout')).status === 200)
  t.same([await visitors[0].status(), world.provider.reuses], [401, 0])
})

t.test('a frozen replica holds up writes only briefly', async (t) => {
  const [redis, replica] = await times(2, () => startRedis(t, { args: ['--repl-diskless-sync-delay', 0] }))
  await replica.client.replicaof('127.0.0.1', redis.port)
  await until(async () => /state=online/.test(await redis.client.info('replication')))
  const visitor = await (await startWorld(t, { redis })).signIn()
  replica.freeze()
  t.equal(await visitor.status(), 200)
  await until(async () => (await visitor.clone().post('/bff/logout')).status === 200)
  t.equal(await visitor.status(), 401)
})

t.test('Cluster, through a frozen shard and a killed primary', async (t) => {
  const redis = await startCluster(t)
  const world = await startWorld(t, { redis, processes: true })
  await until(async () => (await world.visitor().status('/readyz')) === 200)
  const visitors = await times(24, () => world.signIn())
  t.equal((await visitors[0].fetch('/bff/sessions')).json.length, 24)
  for (const { client } of redis.nodes.slice(0, 3))
    t.match(await client.info('commandstats'), /cmdstat_wait/, "a write waits for its own shard's replica")
  const cwd = folderWith({
    'coatcheck.yaml': { ...world.settings, redis: { url: redis.nodes[0].url } },
    'routes/all.json': [],
  })
  t.match((await runCli(t, ['check', '--live'], { cwd })).output, /FAIL {2}Redis: .*give it as redis.cluster/)

  const [primary, replica] = [redis.nodes[0], redis.nodes[3]]
  const onThatShard = (await primary.client.keys('*:record')).length
  const everyone = (command) => Promise.all(redis.nodes.map(({ client }) => client.config('SET', ...command)))
  await everyone(['cluster-node-timeout', 60_000])
  const agent = new Agent({ keepAlive: true })
  await Promise.all(visitors.map((visitor) => visitor.status('/api', { agent })))
  primary.freeze()
  // The calls wait on open connections, so that the gateway meets them all in one turn of its event loop.
  world.gateway.signal('SIGSTOP')
  const waiting = Promise.all(visitors.map((visitor) => visitor.status('/api', { agent })))
  await sleep(200)
  world.gateway.signal('SIGCONT')
  const statuses = await waiting
  t.equal(statuses.filter((status) => status === 200).length, 24 - onThatShard)
  primary.thaw()
  await everyone(['cluster-node-timeout', 2000])

  await primary.kill()
  await until(() => redis.isPrimary(replica))
  await recovers(t, visitors)
  await until(async () => (await visitors[0].clone().post('/bff/logout')).status === 200)
  t.same({ status: await visitors[0].status(), reuses: world.provider.reuses }, { status: 401, reuses: 0 })
})

t.test('a database that does not exist is refused, and nothing goes to database 0', async (t) => {
  const world = await startWorld(t, { settings: ({ redis }) => ({ redis: { url: `${redis.url}/20` } }) })
  const { status } = await world.visitor().login()
  t.same({ status, keysInDatabase0: await world.redis.client.dbsize() }, { status: 503, keysInDatabase0: 0 })
  t.match(world.gateway.output, /the database in redis.url cannot be used/)
  t.notMatch(world.gateway.output, /Redis is back/)
})

t.test('a Sentinel that gives the primary by its host name is not taken to be failing over', async (t) => {
  const primary = await startRedis(t)
  const config = ['resolve-hostnames yes', 'announce-hostnames yes', `monitor main localhost ${primary.port} 1`]
  const sentinel = await startRedis(t, {
    args: ['--sentinel'],
    client: { enableReadyCheck: false },
    config: config.map((line) => `sentinel ${line}\n`).join(''),
  })
  t.equal((await sentinel.client.call('SENTINEL', 'get-master-addr-by-name', 'main'))[0], 'localhost')
  const settings = { sentinel: { name: 'main', nodes: [`127.0.0.1:${sentinel.port}`] } }
  const visitor = await (await startWorld(t, { redis: { settings } })).signIn()
  t.equal(await visitor.status(), 200)
})

t.test('an ACL without WAIT still works, and the log says what is lost', async (t) => {
  const [redis, replica] = await times(2, () => startRedis(t, { args: ['--repl-diskless-sync-delay', 0] }))
  await replica.client.replicaof('127.0.0.1', redis.port)
  await until(async () => /state=online/.test(await redis.client.info('replication')))
  await redis.client.acl('SETUSER', 'default', '-wait')
  const world = await startWorld(t, { redis })
  t.equal(await (await world.signIn()).status(), 200)
  t.match(world.gateway.output, /Allow the Redis user INFO and WAIT/)
})

t.test('keyPrefix keeps two apps apart, and a login may finish on another replica', async (t) => {
  const world = await startWorld(t)
  const [twin, other] = [await world.replica(), await world.replica({ settings: { redis: { keyPrefix: 'other:' } } })]
  const visitor = world.visitor()
  await visitor.navigate(await visitor.authorize(), { via: twin.url })
  t.same([await visitor.status(), await visitor.status('/api', { via: other.url })], [200, 401])
})
