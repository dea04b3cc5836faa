import { Cluster, type Redis } from 'ioredis'
import { reasonOf, storeUnavailable } from '../../base/problem.ts'
import { within } from '../../base/time.ts'
import type { RedisSettings } from '../../config/schema/settings.ts'
import type { Events } from '../../observe/events.ts'
import type { Log } from '../../observe/log.ts'
import { randomId } from '../keyring.ts'
import { WRITE_PATIENCE_MS } from '../persistently.ts'
import type { Stamp, Store, Stored } from '../store.ts'
import { clockSkew, watchClock } from './clock.ts'
import { COMMAND_TIMEOUT_MS, connect } from './connection.ts'
import { batchedGet } from './read-batch.ts'
import { isReply, isWithheld } from './refusals.ts'
import { Replication } from './replication.ts'
import * as scripts from './scripts.ts'

type Part = 'stamp' | 'record' | 'lease' | 'flag' | 'time' | 'index' | `receipt:${string}`

const SCAN_COUNT = 500
const ROLE_CHECK_MS = 2000

function parseStamp(text: string | null | undefined): Stamp | undefined {
  const colon = text?.lastIndexOf(':') ?? -1
  const seenAt = Number(text?.slice(colon + 1))
  return text && colon > 0 && seenAt > 0 ? { version: text.slice(0, colon), seenAt } : undefined
}

export async function openRedisStore(settings: RedisSettings, log: Log, events?: Events): Promise<Store> {
  const { main: redis, writer, sentinels, lastError } = await connect(settings, log)
  const replication = new Replication(writer, sentinels, log, () => events?.emit('store_unconfirmed_write'))

  // The braces put the parts of one key in one cluster slot. The library's own keyPrefix misses some commands.
  const at = (key: string, part: Part) => `${settings.keyPrefix}{${key}}:${part}`
  const pair = (key: string) => [at(key, 'stamp'), at(key, 'record')]

  // Only the message is kept: the library's errors carry the command's arguments.
  function unavailable(error: unknown): never {
    events?.emit('store_error')
    const advice = isReply(error, /^MOVED/) ? '. This is a cluster with several shards: give it as redis.cluster' : ''
    throw storeUnavailable(`Redis: ${lastError() || reasonOf(error)}${advice}`)
  }
  const ask = <T>(command: Promise<T>): Promise<T> =>
    within(COMMAND_TIMEOUT_MS, command, () => Promise.reject(new Error('no answer in time'))).catch(unavailable)
  const run = (script: string, keys: string[], ...args: (string | number)[]) =>
    ask(redis.eval(script, keys.length, ...keys, ...args))

  const save = (script: string, keys: string[], ...args: (string | number)[]) =>
    replication.write(keys[0] ?? '', () => writer.eval(script, keys.length, ...keys, ...args)).catch(unavailable)
  const get = batchedGet(redis, ask)

  const clockTimer = watchClock(redis, log)
  // A demoted primary goes on answering reads. It refuses even a write that changes nothing, and is then left.
  const roleTimer = setInterval(() => redis.del(at('role', 'flag')).catch(() => {}), ROLE_CHECK_MS).unref()

  async function scan(node: Redis, cursor: string, pattern: string): Promise<[string, string[]]> {
    const scanned = node.scan(cursor, 'MATCH', pattern, 'COUNT', SCAN_COUNT)
    const found = await ask(scanned.catch((error) => (isWithheld(error) ? undefined : Promise.reject(error))))
    if (found) return found
    throw storeUnavailable('Redis does not allow SCAN, which a look through all records needs')
  }
  // A cluster is up while any shard is, or one frozen shard would take every gateway out of service.
  const ping = (one: Redis | Cluster) =>
    one instanceof Cluster && one.status === 'ready'
      ? Promise.any(one.nodes('master').map((node) => node.ping()))
      : one.ping()

  return {
    stamp: (key) => get(at(key, 'stamp')).then(parseStamp),
    async read(key): Promise<Stored | undefined> {
      const [text, value] = await ask(redis.mget(pair(key)))
      const stamp = parseStamp(text)
      return stamp && typeof value === 'string' ? { ...stamp, value } : undefined
    },
    async create(key, { version, seenAt, value }, ttlMs) {
      await save(scripts.CREATE, pair(key), `${version}:${seenAt}`, value, ttlMs)
    },
    async replace(key, expected, version, value) {
      return (await save(scripts.REPLACE, pair(key), expected, version, value)) === 1
    },
    async touch(key, seenAt, ttlMs) {
      await run(scripts.TOUCH, pair(key), seenAt, ttlMs)
    },
    async remove(key, { id = randomId(9), flagMs = 0 } = {}) {
      const receipt = at(key, `receipt:${id}`)
      const value = await save(scripts.REMOVE, [...pair(key), at(key, 'flag'), receipt], flagMs, WRITE_PATIENCE_MS)
      if (typeof value !== 'string') return undefined
      redis.del(receipt).catch(() => {})
      return value
    },
    async lease(key, owner, ttlMs, force) {
      return (await run(scripts.LEASE, [at(key, 'lease')], owner, ttlMs, force ? 1 : 0)) === 1
    },
    async release(key, owner) {
      await run(scripts.RELEASE, [at(key, 'lease')], owner)
    },
    async raiseFlag(key, ttlMs) {
      return (await ask(redis.set(at(key, 'flag'), '1', 'PX', ttlMs, 'NX'))) === 'OK'
    },
    async hasFlag(key) {
      return (await ask(redis.exists(at(key, 'flag')))) === 1
    },
    async noteTime(key, time, ttlMs) {
      await replication.write(at(key, 'time'), () => writer.set(at(key, 'time'), time, 'PX', ttlMs)).catch(unavailable)
    },
    notedTime: async (key) => Number(await get(at(key, 'time'))) || undefined,
    async index(name, member, until) {
      const now = Date.now()
      await save(scripts.INDEX, [at(name, 'index')], member, until, now, Math.max(1, until - now))
    },
    async unindex(name, member) {
      await ask(redis.zrem(at(name, 'index'), member))
    },
    members: (name) => ask(redis.zrange(at(name, 'index'), '0', '-1')),
    async *recordKeys(prefix = '') {
      const [before = '', after = ''] = at('*', 'record').split('*')
      for (const node of redis instanceof Cluster ? redis.nodes('master') : [redis]) {
        let cursor = '0'
        do {
          const [next, names] = await scan(node, cursor, at(`${prefix}*`, 'record'))
          cursor = next
          yield names.map((name) => name.slice(before.length, -after.length))
        } while (cursor !== '0')
      }
    },
    async health() {
      const memory = await redis.info('memory').catch(() => '')
      return { evictionPolicy: /^maxmemory_policy:(\S+)/m.exec(memory)?.[1], clockSkewMs: await clockSkew(redis) }
    },
    async ping() {
      await ask(Promise.all([ping(redis), ping(writer)]))
    },
    async close() {
      clearInterval(clockTimer)
      clearInterval(roleTimer)
      sentinels?.close()
      await Promise.allSettled([redis, writer].map((one) => ask(one.quit()).finally(() => one.disconnect())))
    },
  }
}
