import { LRUCache } from 'lru-cache'
import type { Health, Removal, Stamp, Store, Stored } from './store.ts'

const SWEEP_MS = 30_000

/** It never evicts, and each `set` gives its own `ttl`. It goes by the wall clock, which a suspended laptop keeps. */
const expiring = <T extends {}>() =>
  new LRUCache<string, T>({ maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: () => 1, ttlResolution: 0, perf: Date })

/** A store for one process. A restart empties it. */
export class MemoryStore implements Store {
  readonly #records = expiring<Stored>()
  readonly #leases = expiring<string>()
  readonly #flags = expiring<true>()
  readonly #times = expiring<number>()
  readonly #indexes = expiring<Map<string, number>>()
  readonly #sweeper = setInterval(() => {
    for (const entries of [this.#records, this.#leases, this.#flags, this.#times, this.#indexes]) entries.purgeStale()
  }, SWEEP_MS).unref()

  async stamp(key: string): Promise<Stamp | undefined> {
    const stored = this.#records.get(key)
    return stored && { version: stored.version, seenAt: stored.seenAt }
  }

  async read(key: string): Promise<Stored | undefined> {
    const stored = this.#records.get(key)
    return stored && { ...stored }
  }

  async create(key: string, stored: Stored, ttlMs: number): Promise<void> {
    this.#records.set(key, { ...stored }, { ttl: ttlMs })
  }

  async replace(key: string, expected: string, version: string, value: string): Promise<boolean> {
    const stored = this.#records.get(key)
    if (stored?.version !== expected) return false
    Object.assign(stored, { version, value })
    return true
  }

  async touch(key: string, seenAt: number, ttlMs: number): Promise<void> {
    const stored = this.#records.get(key)
    if (stored) this.#records.set(key, { ...stored, seenAt }, { ttl: ttlMs })
  }

  async remove(key: string, { flagMs }: Removal = {}): Promise<string | undefined> {
    const stored = this.#records.get(key)
    this.#records.delete(key)
    if (stored && flagMs) this.#flags.set(key, true, { ttl: flagMs })
    return stored?.value
  }

  async lease(key: string, owner: string, ttlMs: number, force = false): Promise<boolean> {
    if (!force && (this.#leases.get(key) ?? owner) !== owner) return false
    this.#leases.set(key, owner, { ttl: ttlMs })
    return true
  }

  async release(key: string, owner: string): Promise<void> {
    if (this.#leases.get(key) === owner) this.#leases.delete(key)
  }

  async raiseFlag(key: string, ttlMs: number): Promise<boolean> {
    if (this.#flags.get(key)) return false
    this.#flags.set(key, true, { ttl: ttlMs })
    return true
  }

  async hasFlag(key: string): Promise<boolean> {
    return this.#flags.get(key) ?? false
  }

  async noteTime(key: string, time: number, ttlMs: number): Promise<void> {
    this.#times.set(key, time, { ttl: ttlMs })
  }

  async notedTime(key: string): Promise<number | undefined> {
    return this.#times.get(key)
  }

  async index(name: string, member: string, until: number): Promise<void> {
    const members = this.#indexes.get(name) ?? new Map<string, number>()
    const now = Date.now()
    let last = until
    for (const [other, end] of members) {
      if (end <= now) members.delete(other)
      last = Math.max(last, end)
    }
    this.#indexes.set(name, members.set(member, until), { ttl: Math.max(1, last - now) })
  }

  async unindex(name: string, member: string): Promise<void> {
    this.#indexes.get(name)?.delete(member)
  }

  async members(name: string): Promise<string[]> {
    const members = [...(this.#indexes.get(name) ?? [])]
    return members.sort(([a, endA], [b, endB]) => endA - endB || (a < b ? -1 : 1)).map(([member]) => member)
  }

  async *recordKeys(prefix = ''): AsyncIterable<string[]> {
    yield [...this.#records.keys()].filter((key) => key.startsWith(prefix))
  }

  async health(): Promise<Health> {
    return {}
  }

  async ping(): Promise<void> {}

  async close(): Promise<void> {
    clearInterval(this.#sweeper)
  }
}
