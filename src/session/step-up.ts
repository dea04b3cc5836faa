import type { ProviderSettings } from '../config/schema/provider.ts'
import type { RouteSettings } from '../config/schema/route.ts'
import type { IdClaims } from '../provider/tokens/id-token.ts'
import type { User } from './caller.ts'

export type StepUp = NonNullable<RouteSettings['stepUp']>

export function meetsStepUp(
  { acr: accepted, maxAge }: StepUp,
  { acr, authenticatedAt = 0 }: User,
  at = Date.now(),
): boolean {
  return (
    (accepted.length === 0 || accepted.includes(acr ?? '')) && (maxAge === undefined || at - authenticatedAt <= maxAge)
  )
}

/** Whether a login that has just finished gave what the provider's fixed `parameters` ask for. */
export function meetsParameters({ parameters, clockTolerance }: ProviderSettings, user: User): boolean {
  const { acr_values: acr, max_age: seconds } = parameters
  const maxAge = seconds === undefined ? undefined : Number(seconds) * 1000 + clockTolerance
  return meetsStepUp({ acr: acr?.split(' ') ?? [], maxAge }, user)
}

export const stepUpParameters = ({ acr, maxAge }: StepUp): Record<string, string> => ({
  ...(acr.length > 0 && { acr_values: acr.join(' ') }),
  // Half, so that a login which the provider lets pass is not too old by the time that it is back.
  ...(maxAge !== undefined && { max_age: String(Math.floor(maxAge / 2000)) }),
  // Many providers pass over `acr_values` for a user who is already signed in.
  ...(acr.length > 0 && { prompt: 'login' }),
})

/** When the user proved who they are. Both times in the token are the provider's, so its clock does not matter. */
export function authenticationTime(idClaims: IdClaims | undefined, receivedAt: number): number | undefined {
  const [at, iat = 0] = [idClaims?.auth_time, idClaims?.iat]
  return typeof at === 'number' ? receivedAt - Math.max(0, iat - at) * 1000 : undefined
}
