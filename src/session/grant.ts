// A grant's tokens, with the times at which each is due for renewal and expires.

import { retryDelay } from '../base/time.ts'
import type { DpopKey } from '../provider/connection/dpop.ts'
import { TokenError } from '../provider/connection/errors.ts'
import { RoleRefused } from '../provider/sts.ts'
import type { Granted, Parameters, Tokens } from '../provider/tokens/grants.ts'
import { peekClaims } from '../provider/tokens/id-token.ts'

/** JSON has no Infinity. */
export const NEVER = 8e15
/** A refresh may take 60 s, and then has to be saved. */
export const LONGEST_REFRESH_MS = 70_000
const ASSUMED_LIFE_MS = 5 * 60_000
const LARGEST_MARGIN_MS = 2000

export interface Token {
  value: string
  /** Also tells one token from the next, since a provider may hand out the same value twice. */
  receivedAt: number
  renewAt: number
  /** A little before the provider's own time, so that it is still good on arrival. */
  expiresAt: number
  /** It works only with a proof of the DPoP key. */
  isBound?: true
  /** As the provider's answer listed them. */
  scopes?: string[]
}

/** After a failed attempt to get a token: how many have failed in a row, and when the next may be made. */
export interface Backoff {
  count: number
  retryAt: number
  /** The provider has said no, so only a new login is likely to bring this token. */
  refused?: boolean
  /** The settings or the client's registration are wrong, so no login would help. */
  isSetUpFault?: true
  /** The `claims` parameter that the provider wants in that login. */
  challenge?: string
}

export interface Grant {
  refreshToken?: string
  /** Known only where the provider says. */
  refreshExpiresAt?: number
  /** By the name of their audience. */
  tokens: { own?: Token; id?: Token } & Record<string, Token | undefined>
  backoffs: Record<string, Backoff | undefined>
  /** What a refresh of the session's own token has to repeat. */
  ownParameters?: Parameters
  /** The resources that the login asked for. Absent where a refresh may name any. */
  resources?: string[]
  /** What the login asked for. Absent in a session of version 0.2. */
  asked?: { scopes: string[]; audiences: string[] }
  /** Those that the login granted. */
  scopes?: string[]
  /** What the refresh that brought this refresh token asked for, if it named scopes. */
  lastAskedScopes?: string[]
  /** A refresh for one route has harmed this user's grant, so all routes get the session's own token. */
  sharesOwnToken?: true
  /** The newest ID token, where it came with a route's token or could not be verified yet. */
  uncheckedIdToken?: string
  /** The look-up of claims met an outage, so the same tokens can try it again. */
  mayRepeatLookUp?: true
  dpopKey?: DpopKey
  /** The process that may have the refresh token in a call right now. */
  refreshingBy?: string
}

function timed(value: string, receivedAt: number, end: number, refreshBefore: number): Token {
  const life = Math.max(0, end - receivedAt)
  const expiresAt = Math.floor(end - Math.min(LARGEST_MARGIN_MS, life / 4))
  const renewAt = Math.floor(Math.min(expiresAt, Math.max(end - refreshBefore, receivedAt + life / 2)))
  return { value, receivedAt, renewAt, expiresAt }
}

/**
 * A token ends at the earliest of what `expires_in`, its own life and its `exp` say. The first two count from the
 * answer's arrival. The last is needed too, since some providers date `iat` minutes into the past.
 */
export function toToken(
  value: string,
  answer: Omit<Tokens, 'accessToken'>,
  refreshBefore: number,
  renewable = true,
): Token {
  const { sentAt, receivedAt, isBound, lifeMs = Infinity } = answer
  const { exp = Number.NaN, iat = Number.NaN } = peekClaims(value) ?? {}
  // An access token that was past its `exp` before we asked shows a wrong clock, and is judged by its life alone.
  const untilExp = exp * 1000 > sentAt ? Math.max(0, exp * 1000 - receivedAt) : Infinity
  const life = Math.min(lifeMs, exp > iat ? (exp - iat) * 1000 : Infinity, untilExp)
  if (life === Infinity && !renewable) return { value, receivedAt, renewAt: NEVER, expiresAt: NEVER, isBound }
  const end = receivedAt + (life === Infinity ? ASSUMED_LIFE_MS : life)
  return { ...timed(value, receivedAt, end, refreshBefore), isBound }
}

export const toIdToken = (value: string, { receivedAt, sentAt }: Tokens, refreshBefore: number): Token => {
  const lifeMs = Math.max(0, (peekClaims(value)?.exp ?? 0) * 1000 - receivedAt)
  return toToken(value, { receivedAt, sentAt, lifeMs }, refreshBefore)
}

export function withRefreshToken(grant: Grant, { refreshToken, receivedAt, refreshLifeMs }: Tokens): Grant {
  if (!refreshToken) return grant
  const refreshExpiresAt = refreshLifeMs && timed('', receivedAt, receivedAt + refreshLifeMs, 0).expiresAt
  return { ...grant, refreshToken, refreshExpiresAt }
}

export const withToken = (grant: Grant, name: string, token: Token): Grant => ({
  ...grant,
  tokens: { ...grant.tokens, [name]: token },
  backoffs: { ...grant.backoffs, [name]: undefined },
})

export function withAccessToken(grant: Grant, name: string, answer: Granted, refreshBefore: number): Grant {
  const { accessToken, receivedAt, refreshLifeMs = Infinity, scopes } = answer
  const token = toToken(accessToken, answer, refreshBefore, grant.refreshToken !== undefined)
  // A refresh token's life is often the provider's idle time, which only a refresh extends.
  const renewAt = Math.min(token.renewAt, Math.floor(receivedAt + refreshLifeMs / 2))
  return withToken(grant, name, { ...token, renewAt, scopes })
}

export function nextBackoff(previous: Backoff | undefined, askedMs?: number, refused?: boolean): Backoff {
  const count = (previous?.count ?? 0) + 1
  return { count, retryAt: Date.now() + retryDelay(count, askedMs), refused }
}

/** After an exchange, or a request for the app's own token, has failed. */
export function backoffAfter(error: unknown, previous: Backoff | undefined): Backoff {
  if (!(error instanceof TokenError)) return nextBackoff(previous, undefined, error instanceof RoleRefused || undefined)
  const { retryAfterMs, refusesToken, challenge, forbidsGrantType } = error
  return {
    ...nextBackoff(previous, retryAfterMs, refusesToken),
    challenge,
    isSetUpFault: forbidsGrantType || undefined,
  }
}

export const withBackoff = (grant: Grant, name: string, backoff: Backoff): Grant => ({
  ...grant,
  backoffs: { ...grant.backoffs, [name]: backoff },
})

export function newGrant(
  answer: Granted,
  refreshBefore: number,
  terms: Pick<Grant, 'ownParameters' | 'resources' | 'dpopKey' | 'asked' | 'scopes' | 'sharesOwnToken'>,
): Grant {
  const id = answer.idToken ? toIdToken(answer.idToken, answer, refreshBefore) : undefined
  return withAccessToken(
    withRefreshToken({ ...terms, tokens: { id }, backoffs: {} }, answer),
    'own',
    answer,
    refreshBefore,
  )
}

/** How long the provider is still to be left alone about this token. */
export const backoffLeft = (grant: Grant, name: string): number =>
  Math.max(0, (grant.backoffs[name]?.retryAt ?? 0) - Date.now())

/** The provider has answered the last refresh with an error that may or may not be final, and the token has run out. */
export const needsSignIn = ({ backoffs, tokens }: Grant): boolean =>
  backoffs.own?.refused === true && Date.now() >= (tokens.own?.expiresAt ?? 0)

const expired = (token: Token): Token => ({ ...token, renewAt: 0, expiresAt: 0 })

export const withOwnExpired = (grant: Grant): Grant =>
  grant.tokens.own && grant.refreshToken ? withToken(grant, 'own', expired(grant.tokens.own)) : grant

/** Makes the tokens for other audiences expire now, since they may carry claims that no longer hold. */
export function withOthersRetired(grant: Grant): Grant {
  const retired = Object.entries(grant.tokens).map(([name, token]) => [name, token && expired(token)])
  return { ...grant, tokens: { ...Object.fromEntries(retired), own: grant.tokens.own, id: grant.tokens.id } }
}
