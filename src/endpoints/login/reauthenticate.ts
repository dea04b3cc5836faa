// A lost device that was signed out from elsewhere must not come back on the provider's memory of it alone.

import { loginUrlFor } from '../../base/login-url.ts'
import { endSessionUrl } from '../../provider/logout.ts'
import type { NewRecord } from '../../session/record.ts'
import { hintOf } from '../logout/logout.ts'
import type { Services } from '../services.ts'
import type { Callback } from './authorization-request.ts'
import { loginFailed } from './failure.ts'

/** `auth_time` is in whole seconds. */
const ROUNDING_MS = 1000

export const REAUTHENTICATION = { prompt: 'login', max_age: '0' }

export type ReauthenticationDependencies = Pick<Services, 'signOuts' | 'providers' | 'routes' | 'loginCookies'>

/** Where the browser has to go before this login can count. Nothing, if it counts now. */
export async function detourFor(
  { reply, login }: Callback,
  user: NewRecord,
  { signOuts, providers, routes, loginCookies }: ReauthenticationDependencies,
): Promise<string | undefined> {
  const { site } = reply.request.context
  const { returnUrl, consent, stepUp, reauthenticate: round } = login
  const lockedAt = await signOuts.lockedAt(user)
  if (!lockedAt || (user.authenticatedAt ?? 0) >= lockedAt + (round ? -ROUNDING_MS : ROUNDING_MS)) return undefined
  if (login.silent) return returnUrl
  const loginUrl = (reauthenticate: string) =>
    loginUrlFor(user.provider, { returnUrl, consent, stepUp, reauthenticate })
  if (!round) return loginUrl('asked')

  // The provider passes over the request, or someone took it out of the URL. Its own logout settles both.
  const provider = providers.of(user)
  const logoutUrl =
    user.authenticatedAt && (await endSessionUrl(provider, `${site.url}/bff/logout-callback`, hintOf(user, routes)))
  if (!logoutUrl) {
    // An outage, which rejects here, must not pass for a provider that has no logout page.
    if (user.authenticatedAt) await provider.discovery.refetch()
    provider.warnOnce(
      'the provider gives no new sign-in when it is asked, so a device that was signed out from elsewhere can come back',
    )
    return undefined
  }
  if (round === 'logged-out')
    throw loginFailed(
      login,
      'This browser was signed out from elsewhere. Sign out at your sign-in service, and try again.',
      'the provider kept its session through prompt=login and its logout page',
    )
  loginCookies.beginLogout(reply, site, site.url + loginUrl('logged-out'))
  return logoutUrl
}
