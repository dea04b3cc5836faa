// Reads a provider's errors, and keeps tokens out of their messages.

import { parseJson } from '../../base/json.ts'
import { Problem } from '../../base/problem.ts'
import { PRESETS } from '../../config/presets/index.ts'
import type { ProviderSettings } from '../../config/schema/provider.ts'
import { type Answer, jsonOf } from './transport.ts'
import { describeError, namesError, readVendorError, type VendorError } from './vendor-error.ts'

/**
 * What openid-client or jose objected to. Their messages are fixed texts, but the `cause` beneath them can hold
 * a whole token response, so none of their errors leaves this folder.
 */
export function libraryReason(error: unknown): string {
  if (!(error instanceof Error)) return 'unknown error'
  const { cause } = error
  if (error instanceof Problem) return error.options.reason ?? error.message
  if (cause instanceof Problem) return libraryReason(cause)
  return cause instanceof Error && cause.name === 'OperationProcessingError' ? cause.message : error.message
}

/** The provider's own word for what went wrong, if it is only a word. A description may repeat the token. */
export function errorCode(value: unknown): string | undefined {
  return typeof value === 'string' && /^[a-z_]{1,40}$/.test(value) ? value : undefined
}

export function retryAfterMs({ headers: { 'retry-after': header } }: Answer): number | undefined {
  const pause = /^\d+$/.test(header ?? '') ? Number(header) * 1000 : Date.parse(header ?? '') - Date.now()
  return pause > 0 ? pause : undefined
}

const TOKEN_REFUSALS = /^(invalid_(scope|target|resource|request)|(consent|interaction|login)_required|access_denied)$/
const PLAIN_GRANT = /^(authorization_code|refresh_token|client_credentials)$/
const LONGEST_CHALLENGE = 2000

/** The token endpoint answered, and gave no token. */
export class TokenError extends Error {
  override name = 'TokenError'
  readonly status: number
  readonly code: string | undefined
  readonly vendorError: VendorError
  readonly retryAfterMs: number | undefined
  /** The gateway's own registration is at fault, such as an expired secret. No login cures that. */
  readonly rejectsClient: boolean
  /** The client may not use this grant, or not for this audience. */
  readonly forbidsGrantType: boolean
  /** The answer says nothing about this user's grant. */
  readonly isOutage: boolean
  /** The grant is known to be no longer good. */
  readonly refusesGrant: boolean
  /** It will not give this one token to this user. Asking again would not help. */
  readonly refusesToken: boolean
  /** A `claims` parameter that the next login has to send. */
  readonly challenge: string | undefined

  /** `secrets` are the values that the request carried. The message has none of them. */
  constructor(
    answer: Answer,
    { refusals, preset }: Pick<ProviderSettings, 'refusals' | 'preset'>,
    secrets: string[],
    grantType = '',
  ) {
    const { status } = answer
    const body = jsonOf(answer)
    const said = readVendorError(answer, secrets)
    const isNamed = (words: string) => namesError(said, words)
    const cure = Object.entries(PRESETS[preset ?? '']?.clientFaults ?? {}).find(([words]) => isNamed(words))?.[1]
    super(`the token endpoint answered ${status} ${describeError(said) || 'with no token'}${cure ? `. ${cure}` : ''}`)

    this.status = status
    this.code = errorCode(body.error)
    this.vendorError = said
    this.retryAfterMs = retryAfterMs(answer)
    // RFC 6749, 5.2 keeps 401 for the client's own proof. In an exchange, a 400 can be about another client: the audience.
    const isOfClient =
      status === 401
        ? /^(invalid|unauthorized)_client$/.test(this.code ?? '')
        : this.code === 'invalid_client' && PLAIN_GRANT.test(grantType)
    const isTurnedOff =
      !/^(authorization_code|refresh_token|)$/.test(grantType) && /not enabled/i.test(said.description ?? '')
    this.rejectsClient = cure !== undefined || (isOfClient && !isTurnedOff && !refusals.some(isNamed))
    this.forbidsGrantType =
      isTurnedOff ||
      (!this.rejectsClient && /^((invalid|unauthorized)_client|unsupported_grant_type)$/.test(this.code ?? ''))
    const isPassing = status >= 500 || status === 408 || status === 429
    const isRefusal =
      this.code === 'invalid_grant' || refusals.some(isNamed) || (status === 400 && answer.body.trim() === '')
    this.refusesGrant = isRefusal && cure === undefined
    this.isOutage = !this.refusesGrant && (isPassing || this.rejectsClient || parseJson(answer.body) === undefined)
    this.refusesToken = this.refusesGrant || (!this.isOutage && TOKEN_REFUSALS.test(this.code ?? ''))
    const { claims } = body
    const isChallenge = typeof claims === 'string' && claims.length <= LONGEST_CHALLENGE
    this.challenge = isChallenge && parseJson(claims) !== undefined ? claims : undefined
  }
}
