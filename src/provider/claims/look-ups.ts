// Calls that add claims: userinfo, the list of emails, and `enrichUrl`.

import { isObject, parseJson } from '../../base/json.ts'
import { Problem, providerUnavailable } from '../../base/problem.ts'
import { type DpopKey, DpopSigner } from '../connection/dpop.ts'
import { retryAfterMs } from '../connection/errors.ts'
import type { Answer } from '../connection/transport.ts'
import type { Provider } from '../provider.ts'
import { peekClaims } from '../tokens/id-token.ts'
import type { Claims } from './claims.ts'

/** Shorter than a caller waits for a refresh. */
const TIMEOUT_MS = 3000

/** The user's own access token, and the key that it is bound to, if it is. */
export interface Access {
  token: string
  dpopKey?: DpopKey
}

/** A look-up will not take this access token. */
export class TokenRefused extends Problem {
  constructor(reason: string) {
    super('provider_unavailable', providerUnavailable(reason).message, { reason })
  }
}

export function callWithToken(
  { transport, dpopSigner }: Provider,
  url: string,
  { token, dpopKey }: Access,
  { nonces = dpopSigner, json }: { nonces?: DpopSigner; json?: object } = {},
): Promise<Answer> {
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const method = json ? 'POST' : 'GET'
  const headers = { accept: 'application/json', ...(json && { 'content-type': 'application/json' }) }
  const send = (proof: object) =>
    transport.send(url, { method, headers: { ...headers, ...proof }, body: JSON.stringify(json), signal })
  if (!dpopKey) return send({ authorization: `Bearer ${token}` })
  return nonces.call(dpopKey, method, transport.namesOf(url), token, (dpop) =>
    send({ authorization: `DPoP ${token}`, dpop }),
  )
}

export function parsed(answer: Answer, source: string): unknown {
  // A signed userinfo answer has come straight from the provider, like an unsigned one.
  const found = answer.status === 200 ? (peekClaims(answer.body.trim()) ?? parseJson(answer.body)) : undefined
  if (found !== undefined) return found
  const reason = `${source} answered ${answer.status}, and not with claims`
  throw answer.status === 401 ? new TokenRefused(reason) : providerUnavailable(reason, retryAfterMs(answer))
}

function claimsIn(answer: Answer, source: string): Claims {
  const claims = parsed(answer, source)
  if (!isObject(claims)) throw providerUnavailable(`${source} did not answer with a JSON object`)
  return claims
}

/** Gives nothing where there is no userinfo, or where it does not take this token and `maySkip`. */
export async function userinfo(provider: Provider, access: Access, maySkip: boolean): Promise<Claims | undefined> {
  const { userinfo_endpoint: url } = await provider.discovery.metadata()
  if (!url) return undefined
  const answer = await callWithToken(provider, url, access)
  if (![400, 401, 403, 431].includes(answer.status)) return claimsIn(answer, 'userinfo')
  if (maySkip) return undefined
  throw new TokenRefused(
    `userinfo answered ${answer.status}. If it refuses every refreshed token, set claims.userinfo: false`,
  )
}

/** Whether userinfo calls this token invalid. */
export async function isRefusedAtUserinfo(provider: Provider, access: Access): Promise<boolean> {
  const { userinfo_endpoint: url } = await provider.discovery.metadata()
  return url !== undefined && (await callWithToken(provider, url, access)).status === 401
}

/** The primary address in a list such as GitHub's. A token that may not read the list vouches for no address. */
export async function listedEmail(provider: Provider, access: Access): Promise<Claims> {
  const url = provider.settings.endpoints.emails
  const answer = url && (await callWithToken(provider, url, access))
  if (!answer || answer.status === 403 || answer.status === 404) return {}
  const primary = [parsed(answer, 'the list of emails')]
    .flat()
    .filter(isObject)
    .find((entry) => entry.primary === true)
  return primary ? { email: primary.email, email_verified: primary.verified === true } : {}
}

export async function enrichment(provider: Provider, access: Access): Promise<Claims> {
  const url = provider.settings.claims.enrichUrl
  const answer = url && (await callWithToken(provider, url, access, { nonces: new DpopSigner() }))
  return !answer || answer.status === 204 ? {} : claimsIn(answer, 'enrichUrl')
}
