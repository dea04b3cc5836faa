import { checkAdmitted } from '../../provider/claims/allow.ts'
import { claimAt } from '../../provider/claims/claims.ts'
import { type Identity, identify, roleClaims } from '../../provider/claims/identity.ts'
import { newDpopKeyFor } from '../../provider/connection/dpop.ts'
import { redeemCode, verifyLogin } from '../../provider/login.ts'
import type { Provider } from '../../provider/provider.ts'
import type { RequestedAccess } from '../../provider/tokens/apis.ts'
import type { Granted } from '../../provider/tokens/grants.ts'
import { type IdClaims, InvalidToken } from '../../provider/tokens/id-token.ts'
import { NotAdmitted } from '../../provider/tokens/issuer.ts'
import type { Routes } from '../../proxy/match/routes.ts'
import { wasNarrowed } from '../../renewal/narrowing.ts'
import { type Grant, newGrant, withOwnExpired } from '../../session/grant.ts'
import type { NewRecord } from '../../session/record.ts'
import { authenticationTime, meetsParameters } from '../../session/step-up.ts'
import { userOf } from '../../session/user.ts'
import type { Services } from '../services.ts'
import { authorizationRequestOf, type Callback } from './authorization-request.ts'

export type AuthenticationDependencies = Pick<
  Services,
  'settings' | 'providers' | 'routes' | 'store' | 'log' | 'onSignIn'
>

const REFRESH_ADVICE =
  'the login brought no refresh token, so the session ends when its access token does. Check three things: provider.scopes has offline_access, provider.parameters has prompt: consent (many providers ignore that scope without it), and the client is allowed the refresh_token grant. If it never gives one, routes with scopes need apis.scopedTokens: false'

/** The claims that the settings rely on, and that this user lacks. */
function absentClaims(provider: Provider, routes: Routes, { claims }: Identity): string[] {
  const { settings } = provider
  const { all } = routes
  const rules = [settings.allow, ...all.map((route) => route.allow)]
  const named = [
    ...rules.flatMap((rule) => Object.keys(rule?.claims ?? {})),
    ...all.flatMap((route) => Object.values(route.claimHeaders).map(({ claim }) => claim)),
  ]
  const needsRoles =
    rules.some((rule) => rule?.roles) || named.includes('roles') || settings.claims.roles.join() !== 'roles'
  const needsName = named.includes('name') || settings.claims.name !== 'name'
  return [
    ...new Set(
      named.filter(
        (claim) => !/^(session\..*|provider|roles|name)$/.test(claim) && claimAt(claims, claim) === undefined,
      ),
    ),
    ...(needsRoles && roleClaims(provider, claims).length === 0 ? settings.claims.roles : []),
    ...(needsName && claimAt(claims, settings.claims.name) === undefined ? [settings.claims.name] : []),
  ]
}

function grantOf(
  tokens: Granted,
  access: RequestedAccess,
  terms: Pick<Grant, 'dpopKey' | 'sharesOwnToken'>,
  refreshBefore: number,
): Grant {
  const { ownParameters, resources, asked, isForAnotherApi } = access
  const scopes = tokens.scopes ?? new Map([...access.parameters, ...ownParameters]).get('scope')?.split(' ')
  const grant = newGrant(tokens, refreshBefore, { ...terms, ownParameters, resources, asked, scopes })
  return isForAnotherApi ? withOwnExpired(grant) : grant
}

/** The latest end that the provider allows the session, in its `session_expiry` claim. */
function sessionExpiry(claims: IdClaims | undefined): number | undefined {
  const end = Number(claims?.session_expiry ?? Number.NaN) * 1000
  if (end <= Date.now()) throw new InvalidToken('its "session_expiry" has passed')
  return end > 0 ? Math.floor(end) : undefined
}

/** Redeems a callback's code, and finds out who the user is and whether they may sign in. */
export async function authenticate(
  { context, login, query }: Callback,
  { settings, providers, routes, store, log, onSignIn }: AuthenticationDependencies,
): Promise<NewRecord> {
  const provider = providers.of(login)
  const request = authorizationRequestOf(login, provider, context.site, routes)
  const dpopKey = newDpopKeyFor(provider)
  const redeemed = await redeemCode(provider, request, query, dpopKey)
  const idClaims = await verifyLogin(provider, login.seed, redeemed)
  const tokens = idClaims ? redeemed : { ...redeemed, idToken: undefined }
  const { sub, ...identity } = await identify(provider, {
    idClaims,
    access: { token: tokens.accessToken, dpopKey: tokens.isBound && dpopKey },
    onWarning: (reason) =>
      log.warn({ provider: provider.name, requestId: context.id, reason }, 'claims could not be looked up'),
  })
  context.user = { provider: provider.name, sub, identity }
  const about = { provider: provider.name, sub, requestId: context.id }
  const absent = absentClaims(provider, routes, identity)
  if (absent.length > 0)
    log.warn(
      { ...about, absent, present: Object.keys(identity.claims) },
      'the login lacks claims that the settings name',
    )
  if (identity.claims._claim_names && identity.claims.groups === undefined)
    log.warn(
      about,
      'the provider left out claims that are too large, such as groups. Use app roles, or claims.enrichUrl',
    )
  checkAdmitted(provider.settings, identity)
  if ((await onSignIn?.(userOf({ ...context.user, identity }))) === false)
    throw new NotAdmitted('This account may not sign in here.')
  if (!tokens.refreshToken && provider.settings.protocol === 'oidc') log.warn(about, REFRESH_ADVICE)

  const sharesOwnToken = (await wasNarrowed(store, { provider: provider.name, sub })) || undefined
  const text = (claim: unknown) => (typeof claim === 'string' ? claim : undefined)
  const user = {
    provider: provider.name,
    sub,
    sid: text(idClaims?.sid),
    hostname: context.site.scope,
    userAgent: context.headers['user-agent']?.slice(0, 256) ?? '',
    authenticatedAt: authenticationTime(idClaims, tokens.receivedAt),
    acr: text(idClaims?.acr),
    identity,
    grant: grantOf(tokens, request.access, { dpopKey, sharesOwnToken }, settings.session.refreshBefore),
    expiresAt: sessionExpiry(idClaims),
  }
  if (!meetsParameters(provider.settings, user))
    log.warn({ ...about, acr: user.acr }, 'the login falls short of acr_values or max_age in provider.parameters')
  return user
}
