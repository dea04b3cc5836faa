import { setImmediate as endOfTurn } from 'node:timers/promises'
import type { Cluster, Redis } from 'ioredis'
import { batched } from './batch.ts'
import { isReply } from './refusals.ts'

/** Hosted services limit a command's arguments, and Redis does nothing else while it answers one. */
const LARGEST_BATCH = 500

/** Asks for the keys of one event-loop turn in one call. */
export function batchedGet(redis: Redis | Cluster, ask: <T>(command: Promise<T>) => Promise<T>) {
  // In a cluster one MGET cannot span slots, and one shard's failure must not be shared with another's users.
  let hasSlots = redis.isCluster
  const getAlone = (key: string) => ask(redis.get(key))

  // One address can be a cluster with one shard, as ElastiCache Serverless is.
  function noteSlots(error: unknown): undefined {
    if (!isReply(error, /^CROSSSLOT|same slot/)) throw error
    hasSlots = true
  }
  const getAll = async (keys: string[]) => (await ask(redis.mget(keys).catch(noteSlots))) ?? keys.map(getAlone)
  const getWithOthers = batched<string, string | null>(getAll, () => endOfTurn(), LARGEST_BATCH)
  return (key: string) => (hasSlots ? getAlone(key) : getWithOthers(key))
}
