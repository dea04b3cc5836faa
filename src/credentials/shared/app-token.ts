import { type Problem, providerUnavailable, reasonOf, setUpFault } from '../../base/problem.ts'
import { singleFlight } from '../../base/single-flight.ts'
import { within } from '../../base/time.ts'
import { type Tracer, traced } from '../../observe/tracing.ts'
import { type DpopKey, newDpopKeyFor } from '../../provider/connection/dpop.ts'
import type { Provider } from '../../provider/provider.ts'
import { type Api, parametersOf } from '../../provider/tokens/apis.ts'
import { requestGrant } from '../../provider/tokens/grants.ts'
import { CALLER_WAIT_MS } from '../../renewal/renewal.ts'
import { type Backoff, backoffAfter, type Token, toToken } from '../../session/grant.ts'
import { REJECTION_PERIOD_MS } from './credential.ts'

/** One client-credentials token, kept in this process and shared by every caller. */
export class AppToken {
  readonly dpopKey: DpopKey | undefined
  readonly #fetch: () => Promise<Token>
  readonly #tracer: Tracer | undefined
  readonly #share = singleFlight<Token>()
  #token: Token | undefined
  #backoff: Backoff | undefined
  #rejected = { token: undefined as Token | undefined, at: -Infinity }

  constructor(provider: Provider, api: Api, refreshBefore: number, tenant?: string) {
    this.dpopKey = newDpopKeyFor(provider)
    this.#tracer = provider.transport.tracer
    const options = { dpopKey: this.dpopKey, tenant }
    this.#fetch = async () => {
      const answer = await requestGrant(provider, 'client_credentials', parametersOf(api), options)
      return toToken(answer.accessToken, answer, refreshBefore)
    }
  }

  get(requestId?: string): Token | Promise<Token> {
    const token = this.#token
    const now = Date.now()
    if (!token || now >= token.expiresAt)
      return traced(this.#tracer, requestId, () => this.#waitForNew(), 'wait for renewal')
    if (now >= token.renewAt && this.#backoffLeft() <= 0)
      traced(this.#tracer, requestId, () => this.#fetchOnce()).catch(() => {})
    return token
  }

  /** Another token for one that an upstream has rejected, at a limited rate. */
  async replace(token: Token): Promise<Token | undefined> {
    if (token !== this.#token) return this.get()
    if (token !== this.#rejected.token && performance.now() - this.#rejected.at < REJECTION_PERIOD_MS) return undefined
    this.#rejected = { token, at: performance.now() }
    return this.#waitForNew()
  }

  #backoffLeft(): number {
    return (this.#backoff?.retryAt ?? 0) - Date.now()
  }

  #failure(reason: string): Problem {
    return this.#backoff?.isSetUpFault ? setUpFault(reason) : providerUnavailable(reason, this.#backoffLeft())
  }

  async #waitForNew(): Promise<Token> {
    if (this.#backoffLeft() > 0) throw this.#failure("the last request for the app's token failed")
    const token = await within(CALLER_WAIT_MS, this.#fetchOnce(), () =>
      Promise.reject(providerUnavailable("the app's token is slow to come")),
    )
    if (Date.now() >= token.expiresAt) throw providerUnavailable('the provider gives tokens that have already expired')
    return token
  }

  #fetchOnce(): Promise<Token> {
    return this.#share(async () => {
      this.#token = await this.#fetch().catch((error) => {
        this.#backoff = backoffAfter(error, this.#backoff)
        throw this.#failure(`no app token: ${reasonOf(error)}`)
      })
      this.#backoff = undefined
      return this.#token
    })
  }
}
