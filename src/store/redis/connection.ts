import { once } from 'node:events'
import { isIP } from 'node:net'
import { unescape as decode } from 'node:querystring'
import { Cluster, Redis, type RedisOptions } from 'ioredis'
import { reasonOf } from '../../base/problem.ts'
import type { RedisSettings } from '../../config/schema/settings.ts'
import type { Log } from '../../observe/log.ts'
import { abandon, hearEveryError } from './internals.ts'
import { Sentinels } from './sentinels.ts'

export const COMMAND_TIMEOUT_MS = 2000
const LONGEST_RECONNECT_PAUSE_MS = 400
const READONLY_RECONNECT_MS = 1500

const retryPause = (attempt: number) => Math.min(attempt * 50, LONGEST_RECONNECT_PAUSE_MS)

const tlsOf = ({ url, tls, ca }: RedisSettings) => (tls || ca || url?.protocol === 'rediss:' ? { ca } : undefined)

const COMMON = {
  protocol: 2,
  connectTimeout: COMMAND_TIMEOUT_MS,
  // A silent connection would otherwise stay "ready" for ever.
  socketTimeout: COMMAND_TIMEOUT_MS,
  // A command that we have given up on must not be sent later, or twice.
  maxRetriesPerRequest: 0,
  autoResendUnfulfilledCommands: false,
  // That check needs INFO. A server that is still loading refuses each command, PING too.
  enableReadyCheck: false,
} satisfies RedisOptions
const TO_ONE_SERVER = { ...COMMON, enableOfflineQueue: false, retryStrategy: retryPause }

function open(settings: RedisSettings, onDemoted: () => void): Redis | Cluster {
  const { url, sentinel, cluster, username, password } = settings
  const secure = tlsOf(settings)
  const options = {
    username: username ?? (decode(url?.username ?? '') || undefined),
    password: password ?? (decode(url?.password ?? '') || undefined),
    tls: secure,
    reconnectOnError({ message }: Error) {
      if (message.includes('READONLY') && !cluster) onDemoted()
      return false
    },
  }

  if (cluster) {
    return new Cluster(cluster, {
      redisOptions: { ...COMMON, ...options },
      enableOfflineQueue: false,
      clusterRetryStrategy: retryPause,
      slotsRefreshInterval: 2000,
      maxRedirections: 6,
      // Certificates name hosts, so the names must not be resolved away.
      dnsLookup: secure && ((address, done) => done(null, address)),
    })
  }
  const single = { ...TO_ONE_SERVER, ...options }
  if (sentinel) {
    return new Redis({
      ...single,
      name: sentinel.name,
      sentinels: sentinel.nodes,
      sentinelUsername: sentinel.username,
      sentinelPassword: sentinel.password,
      sentinelTLS: secure,
      enableTLSForSentinelMode: secure !== undefined,
      sentinelRetryStrategy: retryPause,
      sentinelCommandTimeout: COMMAND_TIMEOUT_MS,
      // Leave the old primary when Sentinel announces the new one: what is written there afterwards is lost.
      failoverDetector: true,
    })
  }
  const host = url?.hostname.replace(/^\[|\]$/g, '') ?? ''
  const tls = secure && { ...secure, servername: isIP(host) ? undefined : host }
  return new Redis({ ...single, host, port: Number(url?.port || 6379), db: Number(url?.pathname.slice(1)), tls })
}

const untilReady = (redis: Redis | Cluster) =>
  once(redis, 'ready', { signal: AbortSignal.timeout(COMMAND_TIMEOUT_MS) }).catch(() => {})

function openSentinels(settings: RedisSettings): Redis[] {
  const { nodes = [], username, password } = settings.sentinel ?? {}
  const options = { ...TO_ONE_SERVER, username, password, tls: tlsOf(settings) }
  return nodes.map((node) => new Redis({ ...options, ...node }).on('error', () => {}))
}

export interface Connections {
  /** For what requests wait on. */
  main: Redis | Cluster
  /** For writes that wait for a replica, which blocks a connection. */
  writer: Redis | Cluster
  sentinels: Sentinels | undefined
  /** Why Redis is unreachable, or nothing while it is not. */
  lastError(): string
}

/** Waits briefly for Redis, and starts without it if need be: the connections keep trying by themselves. */
export async function connect(settings: RedisSettings, log: Log): Promise<Connections> {
  const [main, writer] = [open(settings, leaveDemoted), open(settings, leaveDemoted)]
  const both = [main, writer]
  let leftAt = -Infinity
  /** After a failover the name leads to a new primary, but both connections still lead to the old one. */
  function leaveDemoted(): void {
    if (performance.now() - leftAt < READONLY_RECONNECT_MS) return
    leftAt = performance.now()
    reconnect()
  }
  let lastError = ''
  main.on('error', (error) => {
    const reason = explain(error, settings)
    if (reason !== lastError) log.error({ reason }, 'Redis is unreachable')
    lastError = reason
  })
  main.on('ready', () => {
    if (lastError) log.info('Redis is back')
    lastError = ''
  })
  // After a refused SELECT the library goes on, in database 0.
  for (const redis of both) redis.on('error', (error) => isSelectError(error) && abandon(redis))

  const toSentinels = openSentinels(settings)
  for (const redis of [...both, ...toSentinels]) hearEveryError(redis)
  const reconnect = () => {
    for (const redis of both) if (redis.status === 'ready') redis.disconnect(true)
  }
  const sentinels = settings.sentinel && new Sentinels(settings.sentinel.name, toSentinels, reconnect)
  await Promise.all([...both, ...toSentinels].map(untilReady))
  const whileConnecting = () => (main.status === 'connecting' ? explain(new Error('connect ETIMEDOUT'), settings) : '')
  return { main, writer, sentinels, lastError: () => lastError || whileConnecting() }
}

function explain(error: Error, settings: RedisSettings): string {
  const reason = reasonOf(error)
  if (isSelectError(error)) return `the database in redis.url cannot be used: ${reason}`
  // A plain server waits in silence for the end of a line, or answers with text.
  const mayBePlain = tlsOf(settings) && /ETIMEDOUT|wrong version|packet length|before secure TLS/i.test(reason)
  return mayBePlain
    ? `no TLS handshake (${reason.slice(0, 100)}). If this server has no TLS, write redis:// in place of rediss://`
    : reason
}

const isSelectError = (error: Error & { command?: { name: string } }) => error.command?.name === 'select'
