import { sleep } from '../base/time.ts'
import type { Events } from '../observe/events.ts'
import { LONGEST_REFRESH_MS } from '../session/grant.ts'
import { onGrant, type Session, type SessionRecord } from '../session/record.ts'
import { randomId } from '../store/keyring.ts'
import type { Records } from '../store/records.ts'
import type { Store } from '../store/store.ts'

const LEASE_MS = 3000
const KEEP_ALIVE_MS = 400
const FIRST_POLL_MS = 10
const POLL_MS = 100

/** The session afterwards, or nothing if its user has to sign in again. */
export type Outcome = Promise<Session | undefined>

/** What one process at a time may do for a record. */
export interface LeasedWork {
  /** An exchange has a lease of its own, so that it holds up no refresh. Work without one spends the refresh token. */
  lease?: string
  isNeeded(record: SessionRecord): boolean
  /** A refresh must clear `refreshingBy`. */
  run(leased: Session): Outcome
}

interface LeasesDependencies {
  store: Store
  records: Records<SessionRecord>
  events: Events
}

/**
 * Lets one process at a time spend a record's refresh token, or exchange one of its tokens.
 *
 * The record's `refreshingBy` names the process that may have the token in a call. The lease shows that it still runs.
 * Both are needed, since a lease lapses while Redis is frozen and `refreshingBy` outlives a killed process.
 */
export class Leases {
  readonly #owner = randomId(9)
  readonly #deps: LeasesDependencies
  /** This process's last work under each lease. So if a record names this process, that refresh is over. */
  readonly #last = new Map<string, Promise<unknown>>()

  constructor(deps: LeasesDependencies) {
    this.#deps = deps
  }

  /** Gives the record as the work left it, or as it was found once the work was no longer needed. */
  run(key: string, work: LeasedWork): Outcome {
    const { lease = key } = work
    const outcome = (this.#last.get(lease) ?? Promise.resolve()).then(() => this.#takeAndRun(key, lease, work))
    const leave = () => this.#last.get(lease) === done && this.#last.delete(lease)
    const done: Promise<unknown> = outcome.then(leave, leave)
    this.#last.set(lease, done)
    return outcome
  }

  async #takeAndRun(key: string, lease: string, { isNeeded, run }: LeasedWork): Outcome {
    const { store, records, events } = this.#deps
    const isRefresh = lease === key
    const withOurName = onGrant((grant) => ({ ...grant, refreshingBy: this.#owner }))
    const giveUpAt = performance.now() + LONGEST_REFRESH_MS
    let graceLeft = LEASE_MS
    let version: string | undefined
    let held = false
    try {
      for (let pause = FIRST_POLL_MS; ; pause = Math.min(pause * 2, POLL_MS)) {
        held = await store.lease(lease, this.#owner, LEASE_MS)
        const entry = await records.read(key)
        if (!entry || !isNeeded(entry.record) || performance.now() > giveUpAt) return entry
        if (!held || entry.version !== version) graceLeft = LEASE_MS
        version = entry.version

        const { refreshingBy = this.#owner } = entry.record.grant
        if (held && (!isRefresh || refreshingBy === this.#owner || graceLeft <= 0)) {
          const leased = isRefresh ? await records.replace(entry, withOurName(entry.record)) : entry
          if (leased) return await this.#keepingAlive(lease, run(leased))
        }
        if (isRefresh && pause === FIRST_POLL_MS) events.emit('lease_wait')
        await sleep(pause)
        // Only our own pauses count, so time that Redis spends frozen is not held against the refreshing process.
        graceLeft -= pause
      }
    } finally {
      if (held) await store.release(lease, this.#owner).catch(() => {})
    }
  }

  /** Takes the lease back by force if it lapsed: that is how a waiting process learns that this one still runs. */
  #keepingAlive(lease: string, work: Outcome): Outcome {
    const extend = () => this.#deps.store.lease(lease, this.#owner, LEASE_MS, true).catch(() => {})
    const timer = setInterval(extend, KEEP_ALIVE_MS)
    return work.finally(() => clearInterval(timer))
  }
}
