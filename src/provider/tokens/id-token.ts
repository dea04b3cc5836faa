import { decodeJwt, decodeProtectedHeader, type JWTPayload, type JWTVerifyOptions, jwtVerify } from 'jose'
import { attempt } from '../../base/attempt.ts'
import { Problem } from '../../base/problem.ts'
import { isSymmetric } from '../../config/schema/provider.ts'
import { libraryReason } from '../connection/errors.ts'
import type { Provider } from '../provider.ts'
import { anotherIssuer, checkTenant, isIssuedBy } from './issuer.ts'

/** A token that is not what it must be. The message says which check failed, and holds nothing of the token. */
export class InvalidToken extends Error {
  override name = 'InvalidToken'
}

/** The claims of a JWT, unverified. Nothing, for any other token. */
export const peekClaims = (token: string | undefined): JWTPayload | undefined =>
  token ? attempt(() => decodeJwt(token)) : undefined

/** The client secret is a key only where the settings say so, and a public key is never taken for one. */
async function verifySignature(
  { settings, keys }: Provider,
  token: string,
  checks: JWTVerifyOptions,
): Promise<JWTPayload> {
  const { alg = '', enc } = decodeProtectedHeader(token)
  if (enc) throw new Error('it is encrypted. Turn ID token encryption off for this client')
  if (!settings.idTokenAlgorithms.includes(alg))
    throw new Error(`its algorithm ${/^\w{1,10}$/.exec(alg)?.[0] ?? ''} is not in idTokenAlgorithms`)
  const options = { ...checks, algorithms: [alg] }
  if (!isSymmetric(alg)) return keys.verify(token, options)
  return (await jwtVerify(token, Buffer.from(settings.clientSecret ?? ''), options)).payload
}

/** The checks that ID tokens and logout tokens share: signature, issuer, audience and time. */
export async function verifySigned(
  provider: Provider,
  token: string,
  requiredClaims: string[],
  currentDate?: Date,
): Promise<JWTPayload> {
  const { clientId, clockTolerance } = provider.settings
  const { issuer } = await provider.discovery.metadata()
  const checks = { audience: clientId, requiredClaims, currentDate, clockTolerance: clockTolerance / 1000 }
  const claims = await verifySignature(provider, token, checks).catch((error) => {
    throw error instanceof Problem ? error : new InvalidToken(libraryReason(error))
  })
  if (!isIssuedBy(provider.settings, issuer, claims)) throw new InvalidToken(anotherIssuer(claims.iss))
  if (claims.azp !== undefined && claims.azp !== clientId)
    throw new InvalidToken('it was issued to another client ("azp")')
  return claims
}

export type IdClaims = JWTPayload & { sub: string }

async function verifyIdToken(provider: Provider, token: string, currentDate?: Date): Promise<IdClaims> {
  const claims = await verifySigned(provider, token, ['sub', 'exp', 'iat'], currentDate)
  if (typeof claims.sub !== 'string' || !claims.sub) throw new InvalidToken('it has no subject')
  const { clientId, trustedAudiences } = provider.settings
  if (
    !claims.azp &&
    [claims.aud].flat().some((audience = '') => audience !== clientId && !trustedAudiences.includes(audience))
  )
    throw new InvalidToken('it has several audiences and no "azp". To accept that, set trustedAudiences')
  checkTenant(provider.settings, claims)
  return { ...claims, sub: claims.sub }
}

export async function verifyLoginToken(
  provider: Provider,
  token: string | undefined,
  nonce: string,
): Promise<IdClaims> {
  if (!token) throw new InvalidToken('the answer has no ID token')
  const claims = await verifyIdToken(provider, token)
  if (!provider.settings.nonce || claims.nonce === nonce) return claims
  throw new InvalidToken(
    claims.nonce
      ? 'its "nonce" belongs to another login'
      : 'it has no "nonce". If this provider never sends one, set nonce: false',
  )
}

/** OpenID Connect Core, 12.2. It needs no keys, so no outage can keep it from being judged. */
export async function isOfSameLogin(
  { settings, discovery }: Provider,
  first: JWTPayload,
  next: JWTPayload,
): Promise<boolean> {
  const { issuer } = await discovery.metadata()
  const isSameTenant = !first.tid || !next.tid || next.tid === first.tid
  return isIssuedBy(settings, issuer, next) && isSameTenant && [next.aud].flat().includes(settings.clientId)
}

/** It has just come from the token endpoint, so it is judged at its own time of issue, whatever our clock says. */
export function verifyRefreshedToken(provider: Provider, token: string): Promise<IdClaims> {
  return verifyIdToken(provider, token, new Date(Number(peekClaims(token)?.iat ?? 0) * 1000))
}
