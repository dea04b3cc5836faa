import { loginUrlFor } from '../../base/login-url.ts'
import { Problem } from '../../base/problem.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { cookieValues } from '../../http/request/cookies.ts'
import type { Events } from '../../observe/events.ts'
import { type Keyring, randomId } from '../../store/keyring.ts'
import type { Records } from '../../store/records.ts'
import { type Device, type Session, type SessionRecord, whoIs } from '../record.ts'
import { challengeSigned, isOpenChallenge, keyOffered, proofTimeOf } from './proofs.ts'

const CONTEXT = 'device registration'
const REGISTRATION_MS = 30_000

interface DeviceBindingDependencies {
  keyring: Keyring
  records: Records<SessionRecord>
  events: Events
  proofEvery: number
}

/** The browser says that it could not ask for a proof just now, as after an outage. */
export const hasSkippedProof = ({ headers }: RequestContext): boolean => headers['secure-session-skipped'] !== undefined

export const proofUnavailable = (provider: string): Problem =>
  new Problem('store_unavailable', 'This browser could not confirm the session just now. Try again shortly.', {
    link: { href: loginUrlFor(provider), label: 'Sign in again' },
  })

/** Binds a session to a key that its browser holds, and judges whether a request has a recent proof of that key. */
export class DeviceBinding {
  readonly #deps: DeviceBindingDependencies
  /** The last cookie that was found genuine, so that a call costs a comparison. */
  readonly #lastSeen = new WeakMap<Device, { cookie: string; time: number }>()

  constructor(deps: DeviceBindingDependencies) {
    this.#deps = deps
  }

  /** The challenge for a registration. It is in no cookie, so a copy of the cookies cannot register. */
  offer(key: string): string {
    return this.#deps.keyring.seal(key, CONTEXT)
  }

  /** `cookieKeys` are the sessions whose cookies came along. A `SameSite` rule may have held them back. */
  async register(proof: string, cookieKeys: string[], { site, id }: RequestContext): Promise<Session | undefined> {
    const { keyring, records, events } = this.#deps
    const offered = keyOffered(proof)
    const key = offered && keyring.textOf((await challengeSigned(proof, offered)) ?? '', CONTEXT)
    if (!offered || !key || (cookieKeys.length > 0 && !cookieKeys.includes(key))) return undefined
    const device = { ...offered, boundAt: Date.now(), secret: randomId(), proofs: 0 }
    const isOpen = (record: SessionRecord) =>
      !record.device && record.hostname === site.scope && Date.now() - record.createdAt < REGISTRATION_MS
    const session = await records.update(key, (record) => (isOpen(record) ? { ...record, device } : record))
    if (session?.record.device?.secret !== device.secret) return undefined
    events.emit('device_bound', whoIs(key, session.record, id))
    return session
  }

  /** Accepts a proof once. Gives the device as it then stands. */
  async accept(session: Session, device: Device, proof: string, context: RequestContext): Promise<Device | undefined> {
    const challenge = await challengeSigned(proof, device)
    if (challenge === undefined) return void this.#report(session, context, 'the proof has another key')
    // Chromium begins each refresh with its last proof, so a spent challenge is no sign of theft.
    let next: Device | undefined
    const after = await this.#deps.records.update(session.key, (record) => {
      const { device: now } = record
      next = now && isOpenChallenge(now, challenge) ? { ...now, proofs: now.proofs + 1 } : undefined
      return next ? { ...record, device: next } : record
    })
    return after && next
  }

  /** Whether this request may use the session. The age is judged here, whatever the cookie's `Max-Age` said. */
  isProven(session: Session, context: RequestContext): boolean {
    const { device } = session.record
    if (!device) return true
    // The registration is a proof too. Requests that were already on their way lack the cookie that it sets.
    let provenAt = device.boundAt
    for (const cookie of cookieValues(context.headers.cookie, context.site.proofCookieName))
      provenAt = Math.max(provenAt, this.#timeOf(device, cookie))
    context.provenUntil = provenAt + this.#deps.proofEvery
    if (Date.now() < context.provenUntil) return true
    this.#report(
      session,
      context,
      hasSkippedProof(context) ? 'the browser says that it skipped its proof' : 'no recent proof',
    )
    return false
  }

  #timeOf(device: Device, cookie: string): number {
    const last = this.#lastSeen.get(device)
    if (last?.cookie === cookie) return last.time
    const time = proofTimeOf(device, cookie)
    if (time !== undefined) this.#lastSeen.set(device, { cookie: Buffer.from(cookie).toString(), time })
    return time ?? 0
  }

  #report({ key, record }: Session, { id, from }: RequestContext, reason: string): void {
    this.#deps.events.emit('device_refused', { ...whoIs(key, record, id), address: from.address, reason })
  }
}
