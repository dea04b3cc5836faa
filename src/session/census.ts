// Looks through all sessions, for operators. No request of a user's does this.

import { mapInBatches } from '../base/batches.ts'
import { singleFlight } from '../base/single-flight.ts'
import { within } from '../base/time.ts'
import type { Records } from '../store/records.ts'
import type { Store } from '../store/store.ts'
import { emailOf, type SessionRecord, type UserId, userIndex } from './record.ts'

const KIND = 'session:'
/** A count is repeated only after this many times its own duration, which bounds its share of the store's time. */
const PAUSE_FACTOR = 100
const SCRAPE_WAIT_MS = 500

export class Census {
  readonly #store: Store
  readonly #records: Records<SessionRecord>
  readonly #share = singleFlight<void>()
  #count: number | undefined
  #nextCountAt = 0

  constructor(store: Store, records: Records<SessionRecord>) {
    this.#store = store
    this.#records = records
  }

  /** The keys of the sessions whose public ids begin so, in the order of those ids. */
  async keys(idPrefix = ''): Promise<string[]> {
    const found = new Set<string>()
    for await (const keys of this.#store.recordKeys(KIND + idPrefix)) for (const key of keys) found.add(key)
    return [...found].sort()
  }

  /** The newest count. A scrape does not wait long for a newer one. */
  async count(): Promise<number | undefined> {
    const recount = () => this.#share(() => this.#recount())
    if (performance.now() >= this.#nextCountAt) await within(SCRAPE_WAIT_MS, recount(), () => {})
    return this.#count
  }

  /**
   * Opens every record, and keeps no index. An index would hold a hash of each address, which a guess could test,
   * and would lack what replicas of an earlier release have written.
   */
  async usersWithEmail(email: string): Promise<UserId[]> {
    const users = new Map<string, UserId>()
    for await (const keys of this.#store.recordKeys()) {
      const holders = keys.filter((key) => key.startsWith(KIND) || key.startsWith('token:'))
      for (const record of await mapInBatches(holders, (key) => this.#records.peek(key))) {
        if (record && emailOf(record)?.toLowerCase() === email.toLowerCase())
          users.set(userIndex(record.provider, record.sub), { provider: record.provider, sub: record.sub })
      }
    }
    return [...users.values()]
  }

  async #recount(): Promise<void> {
    const startedAt = performance.now()
    let count = 0
    try {
      for await (const keys of this.#store.recordKeys(KIND)) count += keys.length
      this.#count = count
      this.#nextCountAt = startedAt + (performance.now() - startedAt) * PAUSE_FACTOR
    } catch {
      this.#count = undefined
    }
  }
}
