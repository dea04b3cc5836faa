import type { BackgroundTasks } from '../base/background-tasks.ts'
import { type FairQueue, fairQueues } from '../base/fair-queue.ts'
import { providerUnavailable, setUpFault } from '../base/problem.ts'
import { singleFlight } from '../base/single-flight.ts'
import { sleep, within } from '../base/time.ts'
import { type Tracer, traced } from '../observe/tracing.ts'
import { backoffLeft, NEVER, needsSignIn } from '../session/grant.ts'
import type { Session, SessionRecord } from '../session/record.ts'
import { keyName } from '../store/keyring.ts'
import { type Audience, canObtain, ID, OWN } from './audience.ts'
import { deriveToken } from './exchanged-tokens.ts'
import { Leases, type Outcome } from './lease.ts'
import { Refresh, type RefreshDependencies } from './refresh.ts'
import { CLAIMS, repeatLookUp } from './renewed-claims.ts'

export const CALLER_WAIT_MS = 5000
const POLL_MS = 50
const DOUBT_PERIOD_MS = 30_000
const FAILURE_KEPT_MS = 250
const TRIES_FOR_A_LIVE_TOKEN = 4
/** For each provider, in this process. A refresh that hangs holds a connection and a lease for a minute. */
const IN_FLIGHT = { running: 100, waiting: 1000, waitMs: CALLER_WAIT_MS }
/** Past this many, a token that is still good is not renewed early. The other places are for those that have expired. */
const MOST_EARLY = 32

interface RenewalDependencies extends RefreshDependencies {
  backgroundTasks: BackgroundTasks
  tracer: Tracer | undefined
}

const generation = ({ grant }: SessionRecord, { name }: Audience) => grant.tokens[name]?.receivedAt

/** Decides when a token is renewed, and who waits for it. */
export class Renewal {
  readonly #deps: RenewalDependencies
  readonly #leases: Leases
  /** A failure lingers, so that a store which refuses writes is not asked again by every request. */
  readonly #share = singleFlight<Session | undefined>({ failure: FAILURE_KEPT_MS })
  readonly #queueOf = fairQueues(IN_FLIGHT, () => providerUnavailable('too many refreshes are under way'))

  constructor(deps: RenewalDependencies) {
    this.#deps = deps
    this.#leases = new Leases(deps)
  }

  /** The session with an unexpired token for the audience. Only a caller whose token has expired waits. */
  fresh(session: Session, audience: Audience, requestId?: string): Session | Outcome {
    const token = session.record.grant.tokens[audience.name]
    const now = Date.now()
    if (!token || now >= token.expiresAt)
      return traced(
        this.#deps.tracer,
        requestId,
        () => this.#waitForToken(session, audience, requestId),
        'wait for renewal',
      )
    if (now >= token.renewAt) this.start(session, audience, requestId)
    return session
  }

  startIfDue(session: Session, audience: Audience, requestId?: string): void {
    if (Date.now() >= (session.record.grant.tokens[audience.name]?.renewAt ?? 0))
      this.start(session, audience, requestId)
  }

  /** Renews in the background, unless that cannot work. */
  start(session: Session, audience: Audience, requestId?: string): void {
    const { grant } = session.record
    // Sending a refresh token that is known to be dead would only end the session early.
    const usable = canObtain(grant, audience) && (audience.derive || Date.now() < (grant.refreshExpiresAt ?? NEVER))
    const hasRoom = this.#queueFor(session, audience).running < MOST_EARLY
    if (usable && hasRoom && backoffLeft(grant, audience.name) === 0) this.#startRefresh(session, audience, requestId)
  }

  /** Replaces the token that `session` holds, however new it is. Rejects with 503 if there is none newer in time. */
  async replace(session: Session, audience: Audience, requestId?: string, waitMs = CALLER_WAIT_MS): Outcome {
    const pausing = backoffLeft(session.record.grant, audience.name) > 0
    const late = () => Promise.reject(providerUnavailable('the refresh is still running'))
    const after = pausing ? session : await within(waitMs, this.#startRefresh(session, audience, requestId), late)
    if (!after || generation(after.record, audience) !== generation(session.record, audience)) return after
    const { grant } = after.record
    const backoff = grant.backoffs[audience.name]
    if (backoff?.isSetUpFault) throw setUpFault("the provider refuses this route's exchange")
    if (backoff?.refused && audience.refusal) {
      if (audience !== ID && !backoff.challenge && !(await this.#isGrantAlive(after, requestId))) return undefined
      throw audience.refusal(after.record, backoff)
    }
    if (needsSignIn(grant)) return undefined
    throw providerUnavailable('the last refresh failed', backoffLeft(grant, audience.name))
  }

  /** For a session whose claims are stale: tries again, and waits only if they are too old for a caller who `needs` them. */
  async recheck(session: Session, needs: boolean, requestId: string): Outcome {
    const isTooOld = ({ record }: Session) => Date.now() >= (record.identity.staleAt ?? NEVER)
    const { grant } = session.record
    const isPausing = backoffLeft(grant, CLAIMS) > 0
    const lookUpAgain = () =>
      this.#once(`${session.key} ${CLAIMS}`, requestId, () => repeatLookUp(this.#deps, session, requestId))
    if (!needs || !isTooOld(session)) {
      if (!isPausing) void (grant.mayRepeatLookUp ? lookUpAgain() : this.start(session, OWN, requestId))
      return session
    }
    const after = isPausing
      ? session
      : await (grant.mayRepeatLookUp ? lookUpAgain() : this.replace(session, OWN, requestId))
    if (after && isTooOld(after))
      throw providerUnavailable('claims cannot be looked up', backoffLeft(after.record.grant, CLAIMS))
    return after
  }

  /** Allows one early renewal per session and cause in a period. All who ask about the same token share it. */
  reserveEarlyRenewal(session: Session, audience: Audience, cause: string, periodMs: number): Promise<boolean> {
    const token = `${audience.name}:${generation(session.record, audience)}`
    return this.#deps.store.lease(keyName(cause, session.key), token, periodMs)
  }

  /** The session, once a renewal that is over or under way has replaced the token that `session` holds. */
  async afterRenewal(session: Session, audience: Audience): Outcome {
    for (const giveUpAt = performance.now() + CALLER_WAIT_MS; performance.now() < giveUpAt; await sleep(POLL_MS)) {
      const current = await this.#deps.records.get(session.key)
      if (current && generation(current.record, audience) !== generation(session.record, audience)) return current
      if (!current?.record.grant.refreshingBy) break
    }
    return undefined
  }

  /** A provider refuses a route's token in the same words whether that route is closed or the user's grant is dead. */
  async #isGrantAlive(session: Session, requestId: string | undefined): Promise<boolean> {
    if (
      !canObtain(session.record.grant, OWN) ||
      !(await this.reserveEarlyRenewal(session, OWN, 'refusal', DOUBT_PERIOD_MS))
    )
      return true
    return (await this.replace(session, OWN, requestId).catch(() => session)) !== undefined
  }

  async #waitForToken(session: Session, audience: Audience, requestId: string | undefined): Outcome {
    if (!canObtain(session.record.grant, audience)) {
      if (audience.refusal) throw audience.refusal(session.record)
      await this.#deps.terminator.end(session.key, 'token_expired', requestId)
      return undefined
    }
    const deadline = performance.now() + CALLER_WAIT_MS
    let current: Session | undefined = session
    // A token that lives a second, or whose write was held up, can be expired on arrival.
    for (let attempt = 0; attempt < TRIES_FOR_A_LIVE_TOKEN; attempt++) {
      current = await this.replace(current, audience, requestId, Math.max(1, deadline - performance.now()))
      if (!current || Date.now() < (current.record.grant.tokens[audience.name]?.expiresAt ?? 0)) return current
    }
    throw providerUnavailable('the provider gives tokens that have already expired')
  }

  #startRefresh(session: Session, audience: Audience, requestId: string | undefined): Outcome {
    const { key } = session
    const { name, derive } = audience
    const seen = generation(session.record, audience)
    const isNeeded = (record: SessionRecord) =>
      generation(record, audience) === seen && backoffLeft(record.grant, name) === 0
    const run = (leased: Session) =>
      derive
        ? deriveToken(this.#deps, leased, name, derive)
        : new Refresh(this.#deps, leased, audience, requestId).run()
    const renew = () => this.#leases.run(key, { lease: derive && keyName('derivation', key, name), isNeeded, run })
    const queue = this.#queueFor(session, audience)
    return this.#once(`${key} ${name} ${seen}`, requestId, () => queue.run(session.record.sub, renew))
  }

  /** An exchange may go to another server than a refresh, so they do not wait for each other. */
  #queueFor({ record }: Session, { derive }: Audience): FairQueue {
    return this.#queueOf(derive ? `${record.provider} derived` : record.provider)
  }

  /** All who ask for the same work share one run of it, which outlives their requests. */
  #once(name: string, requestId: string | undefined, work: () => Outcome): Outcome {
    return this.#share(() => this.#deps.backgroundTasks.run(traced(this.#deps.tracer, requestId, work)), name)
  }
}
