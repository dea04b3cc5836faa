import { type ApiTokens, apiTokenIn, badApiToken } from '../../account/api-tokens.ts'
import { loginRequired, Problem } from '../../base/problem.ts'
import { isNavigation, type RequestContext } from '../../http/request/context.ts'
import type { Sites } from '../../http/sites.ts'
import type { Providers } from '../../provider/provider.ts'
import { AccessTokens } from '../../provider/tokens/access-tokens.ts'
import { OWN } from '../../renewal/audience.ts'
import type { Renewal } from '../../renewal/renewal.ts'
import { type Caller, type HandleCaller, sessionCaller } from '../../session/caller.ts'
import type { SessionCookies } from '../../session/cookie.ts'
import { type DeviceBinding, hasSkippedProof, proofUnavailable } from '../../session/device/binding.ts'
import { needsSignIn } from '../../session/grant.ts'
import { sealHandle } from '../../session/handle.ts'
import type { Session } from '../../session/record.ts'
import type { Sessions } from '../../session/sessions.ts'
import type { Keyring } from '../../store/keyring.ts'
import type { Route, Routes } from '../match/routes.ts'
import { bearerCaller, invalidToken } from './bearer.ts'
import { refuseCrossSite } from './cross-site.ts'

interface CallersDependencies {
  sites: Sites
  routes: Routes
  keyring: Keyring
  cookies: SessionCookies
  sessions: Sessions
  renewal: Renewal
  providers: Providers
  apiTokens: ApiTokens
  deviceBinding: DeviceBinding | undefined
}

/** How this request says who is calling. Beside a token, the cookie is not read. */
export function wayInOf(
  { headers: { authorization }, handle }: RequestContext,
  route: Route,
): Caller['kind'] | undefined {
  if (route.auth === 'none') return undefined
  if (handle) return 'handle'
  if (apiTokenIn(authorization)) return 'apiToken'
  return route.bearer && /^bearer\b/i.test(authorization ?? '') ? 'bearer' : 'cookie'
}

/** Finds out who is calling. No browser sends a token by itself, so only a cookie needs the cross-site rule. */
export class Callers {
  readonly #deps: CallersDependencies
  readonly #accessTokens = new AccessTokens()

  constructor(deps: CallersDependencies) {
    this.#deps = deps
  }

  /** Gives nothing for a browser that is signed out. A token that is no good is refused. */
  async identify(wayIn: Caller['kind'], context: RequestContext, route: Route): Promise<Caller | undefined> {
    if (wayIn === 'cookie') return sessionCaller(wayIn, await this.byCookie(context))
    if (wayIn === 'bearer') return this.#byBearer(context, route)
    if (wayIn === 'handle') return this.byHandle(context)
    const session = await this.#byApiToken(context, route)
    const caller = sessionCaller(wayIn, await this.#deps.renewal.fresh(session, OWN, context.id))
    if (!caller) throw badApiToken()
    return caller
  }

  /** The caller of an open call as they stand now. It renews nothing, and rejects if their way in has ended. */
  async identifyAgain(caller: Caller, context: RequestContext, route: Route): Promise<Caller> {
    // An expiry ends sockets and event streams, and lets a download finish.
    if (caller.kind === 'bearer') return Date.now() < caller.token.expiresAt ? this.#byBearer(context, route) : caller
    if (caller.kind === 'handle') return this.#findByHandle(context)
    const { kind, session } = caller
    const now = await (kind === 'cookie' ? this.#deps.sessions.find(session.key) : this.#byApiToken(context, route))
    if (now && !needsSignIn(now.record.grant)) return { kind, user: now.record, session: now }
    throw kind === 'cookie' ? loginRequired(route.provider) : badApiToken()
  }

  /** The key that the caller's cookie leads to, once the request is known not to be another site's doing. */
  async keyOf(context: RequestContext): Promise<string | undefined> {
    const cookie = await this.#deps.cookies.of(context)
    if (cookie) refuseCrossSite(context, this.#deps.sites)
    return cookie?.key
  }

  async require(context: RequestContext): Promise<Session> {
    const session = await this.byCookie(context)
    if (!session) throw loginRequired(context.user?.provider)
    return session
  }

  /** The caller's session, with an unexpired token of its own. */
  async byCookie(context: RequestContext): Promise<Session | undefined> {
    const cookie = await this.#deps.cookies.of(context)
    if (!cookie) return undefined
    refuseCrossSite(context, this.#deps.sites)
    const session = await this.#deps.sessions.find(cookie.key)
    if (session?.record.hostname !== context.site.scope || isBarred(session.record.provider, context)) return undefined
    if (this.#deps.deviceBinding?.isProven(session, context) === false) {
      // A script would take a 401 for a sign-out. A navigation can go through login and come back.
      if (hasSkippedProof(context) && !isNavigation(context)) throw proofUnavailable(session.record.provider)
      return undefined
    }
    context.user = session.record
    return this.#deps.renewal.fresh(session, OWN, context.id)
  }

  /** With an unexpired token of the session's own. The device's proof was asked for when the handle was given. */
  async byHandle(context: RequestContext): Promise<HandleCaller> {
    const caller = await this.#findByHandle(context)
    const session = await this.#deps.renewal.fresh(caller.session, OWN, context.id)
    if (!session) throw loginRequired(caller.user.provider)
    return { ...caller, session, user: session.record }
  }

  /** The handle that this route's upstream gets for this caller. A token's reach is never widened by one. */
  handleFor(caller: Caller | undefined, { site }: RequestContext, { mayCall, fullName }: Route): string | undefined {
    if (!mayCall || (caller?.kind !== 'cookie' && caller?.kind !== 'handle')) return undefined
    const { key, record } = caller.session
    const handle = { key, provider: record.provider, site: site.isListed ? site.url : '', route: fullName }
    return sealHandle(this.#deps.keyring, handle)
  }

  async #findByHandle(context: RequestContext): Promise<HandleCaller> {
    const { handle, site } = context
    const session = handle && (await this.#deps.sessions.find(handle.key))
    if (!session || needsSignIn(session.record.grant) || isBarred(handle.provider, context))
      throw loginRequired(handle?.provider)
    context.user = session.record
    const { path, mayCall } = this.#deps.routes.servedAt(site).find(({ fullName }) => fullName === handle.route) ?? {}
    if (!path || !mayCall) throw new Problem('forbidden', 'The route that gave this handle no longer has mayCall.')
    return { kind: 'handle', user: session.record, session, holder: { path, mayCall } }
  }

  async #byApiToken(context: RequestContext, route: Route): Promise<Session> {
    if (!route.apiTokens) throw badApiToken('This route does not take API tokens. Call it from the app.')
    const session = await this.#deps.apiTokens.find(apiTokenIn(context.headers.authorization) ?? '')
    if (!session || isBarred(session.record.provider, context)) throw badApiToken()
    context.user = session.record
    return session
  }

  async #byBearer(context: RequestContext, { bearer, provider: named }: Route): Promise<Caller> {
    const provider = named ?? context.site.provider
    if (!bearer) throw invalidToken('the route takes no bearer tokens')
    if (isBarred(provider, context)) throw invalidToken(`the provider "${provider}" is for other hosts`)
    const caller = await bearerCaller(context, this.#deps.providers.of({ provider }), bearer, this.#accessTokens)
    context.user = caller.user
    return caller
  }
}

const isBarred = (provider: string, { site }: RequestContext) => site.barredProviders.includes(provider)
