import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTPayload, type JWTVerifyOptions, jwtVerify } from 'jose'
import { providerUnavailable } from '../../base/problem.ts'
import { singleFlight } from '../../base/single-flight.ts'
import { sleep } from '../../base/time.ts'
import type { Discovery } from '../connection/discovery.ts'
import { jsonOf, type Transport } from '../connection/transport.ts'

const TIMEOUT_MS = 3000
const FRESH_MS = 10 * 60_000
const PAUSE_MS = 1000
const UNSOLICITED_PAUSE_MS = 10_000

type KeySet = ReturnType<typeof createLocalJWKSet>
type Options = JWTVerifyOptions & { algorithms: string[] }

const isBadSignature = (error: unknown) => error instanceof errors.JWSSignatureVerificationFailed

async function verifyWith(keys: KeySet, token: string, options: Options): Promise<JWTPayload> {
  const { payload } = await jwtVerify(token, keys, options).catch(async (error) => {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
    for await (const key of error) {
      const verified = await jwtVerify(token, key, options).catch((inner) =>
        isBadSignature(inner) ? undefined : Promise.reject(inner),
      )
      if (verified) return verified
    }
    throw new errors.JWSSignatureVerificationFailed()
  })
  return payload
}

/**
 * The provider's signing keys. A token that no known key signed causes one more fetch, at most once a second.
 * It waits for that fetch, where jose's remote key set would refuse it, so a key change fails no login.
 */
export class Keys {
  readonly #discovery: Discovery
  readonly #transport: Transport
  readonly #share = singleFlight<KeySet>()
  readonly #shareForLong = singleFlight<KeySet>({ success: UNSOLICITED_PAUSE_MS, failure: UNSOLICITED_PAUSE_MS })
  #known: { keys: KeySet; until: number } | undefined
  #askedAt = -Infinity

  constructor(discovery: Discovery, transport: Transport) {
    this.#discovery = discovery
    this.#transport = transport
  }

  async verify(token: string, options: Options): Promise<JWTPayload> {
    if (!this.#known || performance.now() >= this.#known.until) return verifyWith(await this.refetch(), token, options)
    return verifyWith(this.#known.keys, token, options).catch(async (error) => {
      const isUnknownKey = error instanceof errors.JWKSNoMatchingKey || isBadSignature(error)
      return isUnknownKey ? verifyWith(await this.refetch(), token, options) : Promise.reject(error)
    })
  }

  /** For a token that anyone may have made up. It causes a fetch only now and then, and old keys outlast an outage. */
  async verifyUnsolicited(token: string, options: Options): Promise<JWTPayload> {
    if (!this.#known) return verifyWith(await this.refetch(), token, options)
    const refetchRarely = () => this.#shareForLong(() => this.refetch())
    if (performance.now() >= this.#known.until) await refetchRarely().catch(() => {})
    return verifyWith(this.#known.keys, token, options).catch(async (error) => {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error
      const shared = await refetchRarely()
      return verifyWith(this.#known?.keys ?? shared, token, options)
    })
  }

  refetch(): Promise<KeySet> {
    return this.#share(() => this.#fetch())
  }

  async #fetch(): Promise<KeySet> {
    await sleep(Math.max(0, this.#askedAt + PAUSE_MS - performance.now()))
    this.#askedAt = performance.now()
    const { jwks_uri: url = '' } = await this.#discovery.metadata()
    const answer = await this.#transport.send(url, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    const { keys } = jsonOf(answer)
    if (answer.status !== 200 || !Array.isArray(keys))
      throw providerUnavailable(`the key set answered ${answer.status} with no keys`)
    this.#known = { keys: createLocalJWKSet({ keys } as JSONWebKeySet), until: performance.now() + FRESH_MS }
    return this.#known.keys
  }
}
