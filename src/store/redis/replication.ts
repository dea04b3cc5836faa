// Makes writes that a failover should not undo.

import { Cluster, type Redis } from 'ioredis'
import { reasonOf } from '../../base/problem.ts'
import { sleep, within } from '../../base/time.ts'
import type { Log } from '../../observe/log.ts'
import { batched } from './batch.ts'
import { primaryOf } from './internals.ts'
import { isReply, isWithheld } from './refusals.ts'
import type { Sentinels } from './sentinels.ts'

/** With the read before it, a request still gets its 503 within 3 s. */
const PATIENCE_MS = 2500
const RETRY_MS = 50
const WAIT_MS = 250
/** A replica that has not kept up is not waited for again this soon, so it costs hardly more than a dead one. */
const EXCUSED_MS = 5000
const WARNING_PAUSE_MS = 60_000

/** `moving`: the primary is being replaced, and will lose the writes. `alone`: no replica has confirmed them. */
type Outcome = 'kept' | 'alone' | 'moving'

/** Redis would answer the same again: it is full, say. A demoted primary's refusal passes. */
const isFinal = (error: unknown) => isReply(error, /^(?!.*(READONLY|UNBLOCKED|TRYAGAIN))/s)

export class Replication {
  readonly #redis: Redis | Cluster
  readonly #sentinels: Sentinels | undefined
  readonly #log: Log
  readonly #onUnconfirmed: () => void
  readonly #checks = new WeakMap<Redis, (key: string) => Promise<Outcome>>()
  /** For a primary with a slow replica: how many replicas did keep up. */
  readonly #keepingUp = new WeakMap<Redis, { count: number; until: number }>()
  #warnedAt = -Infinity
  #hasLackedCommand = false

  /** `WAIT` blocks its connection, and covers only that connection's writes. So `redis` is the one for writes. */
  constructor(redis: Redis | Cluster, sentinels: Sentinels | undefined, log: Log, onUnconfirmed: () => void) {
    this.#redis = redis
    this.#sentinels = sentinels
    this.#log = log
    this.#onUnconfirmed = onUnconfirmed
  }

  /** `send` writes to `key`. It runs again after a lost answer and during a failover, so a repeat must change nothing. */
  write<T>(key: string, send: () => Promise<T>): Promise<T> {
    const attempts = { areOver: false, failure: new Error('no answer in time') }
    return within(PATIENCE_MS, this.#repeat(key, send, attempts), () => {
      attempts.areOver = true
      return Promise.reject(attempts.failure)
    })
  }

  async #repeat<T>(key: string, send: () => Promise<T>, attempts: { areOver: boolean; failure: Error }): Promise<T> {
    while (!attempts.areOver) {
      try {
        const result = await send()
        const outcome = await this.#outcomeAt(key)
        if (outcome === 'alone') this.#reportAlone()
        if (outcome !== 'moving') return result
        attempts.failure = new Error('a failover is under way')
      } catch (error) {
        if (isFinal(error)) throw error
        attempts.failure = new Error(reasonOf(error))
      }
      await sleep(RETRY_MS)
    }
    throw attempts.failure
  }

  async #outcomeAt(key: string): Promise<Outcome> {
    const node = this.#redis instanceof Cluster ? primaryOf(this.#redis, key) : this.#redis
    if (!node) return 'moving'
    const checkAll = (keys: string[]) => this.#check(node).then((outcome) => keys.map(() => outcome))
    const check = this.#checks.get(node) ?? batched(checkAll, (previousRun) => previousRun)
    this.#checks.set(node, check)
    const { stream } = node
    const outcome = await check(key)
    return node.stream === stream ? outcome : 'moving'
  }

  async #check(node: Redis): Promise<Outcome> {
    const info = (await this.#ifAllowed(node.info('replication'))) ?? ''
    const copies = await this.#waitForReplicas(node, info.match(/,state=online,/g)?.length ?? 0)
    // A promoted replica and a dead one look the same from here. Only Sentinel can tell them apart.
    if (info.includes('role:slave') || (await this.#sentinels?.areReplacing(node))) return 'moving'
    return copies === 0 && info.includes('repl_backlog_active:1') ? 'alone' : 'kept'
  }

  /** Any replica may be the one that is promoted, so all are waited for. Gives how many have the writes. */
  async #waitForReplicas(node: Redis, online: number): Promise<number> {
    const { count = online, until = 0 } = this.#keepingUp.get(node) ?? {}
    const wanted = performance.now() < until ? Math.min(count, online) : online
    const copies = wanted > 0 ? ((await this.#ifAllowed(node.wait(wanted, WAIT_MS))) ?? wanted) : 0
    if (copies < wanted) this.#keepingUp.set(node, { count: copies, until: performance.now() + EXCUSED_MS })
    return copies
  }

  #reportAlone(): void {
    this.#onUnconfirmed()
    if (performance.now() - this.#warnedAt < WARNING_PAUSE_MS) return
    this.#warnedAt = performance.now()
    this.#log.warn("Redis's replicas are behind or gone. Writes go on, and a failover could undo the last of them")
  }

  async #ifAllowed<T>(command: Promise<T>): Promise<T | undefined> {
    try {
      return await command
    } catch (error) {
      if (!isWithheld(error)) throw error
      if (!this.#hasLackedCommand)
        this.#log.warn(
          { reason: reasonOf(error) },
          'a failover can undo the last writes. Allow the Redis user INFO and WAIT',
        )
      this.#hasLackedCommand = true
      return undefined
    }
  }
}
