import type { FastifyReply } from 'fastify'
import { Problem } from '../../base/problem.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { redirect } from '../../http/response/page.ts'
import type { Site } from '../../http/sites.ts'
import { type AuthorizationRequest, authorizationUrl } from '../../provider/login.ts'
import type { Provider } from '../../provider/provider.ts'
import { accessToRequest } from '../../provider/tokens/apis.ts'
import { apisOf, type Routes } from '../../proxy/match/routes.ts'
import type { PendingLogin } from '../../session/login-cookies.ts'
import type { SessionRecord } from '../../session/record.ts'
import { randomId } from '../../store/keyring.ts'
import type { Services } from '../services.ts'

/** A browser that is back from the provider. */
export interface Callback {
  context: RequestContext
  reply: FastifyReply
  query: URLSearchParams
  /** What it had left to do. */
  login: PendingLogin
}

export const SHARED_CALLBACK = '/bff/callback'

export const callbackPathOf = ({ name, settings }: Provider): string =>
  settings.ownCallback ? `${SHARED_CALLBACK}/${name.replace(':', '/')}` : SHARED_CALLBACK

export const redirectUriOf = (site: Site, provider: Provider): string => site.url + callbackPathOf(provider)

/** What a login asks of its provider. The start and the callback work it out alike, so the cookie need not carry it. */
export function authorizationRequestOf(
  login: PendingLogin,
  provider: Provider,
  site: Site,
  routes: Routes,
): AuthorizationRequest {
  const { name, settings } = provider
  const addScopes = [...settings.addScopes, ...(login.apiToken?.scopes ?? [])]
  const access = accessToRequest(
    { ...settings, addScopes },
    apisOf(routes.all, name, site),
    routes.find(login.consent),
    login.sharesOwnToken,
  )
  return { seed: login.seed, redirectUri: settings.redirectUri ?? redirectUriOf(site, provider), access }
}

export type RedirectDependencies = Pick<Services, 'routes' | 'cookies' | 'loginCookies'>

/** Sends the browser to the provider, with the cookie that the callback will need. */
export async function redirectToProvider(
  reply: FastifyReply,
  provider: Provider,
  purpose: Omit<PendingLogin, 'seed' | 'provider' | 'session'>,
  parameters: Record<string, string>,
  { routes, cookies, loginCookies }: RedirectDependencies,
): Promise<FastifyReply> {
  const { context } = reply.request
  const { site } = context
  const login = {
    ...purpose,
    seed: randomId(24),
    provider: provider.name,
    session: (await cookies.of(context))?.key,
  }
  const url = await authorizationUrl(provider, authorizationRequestOf(login, provider, site, routes), parameters)
  return redirect(reply, url, loginCookies.beginLogin(reply, site, login))
}

export type InitiatorDependencies = Pick<Services, 'settings' | 'cookies' | 'sessions'>

/** The user whose session began this pending login. No other session may finish it, and nor may that one once it has ended. */
export async function initiatingUser(
  { context, login }: Callback,
  { settings, cookies, sessions }: InitiatorDependencies,
): Promise<SessionRecord> {
  // A Strict cookie does not come along from the provider. Then the login's own cookie vouches for the browser.
  const key =
    (await cookies.of(context))?.key ??
    (settings.session.sameSite === 'strict' && !context.unprovenKeys?.length ? login.session : undefined)
  const session = key && key === login.session ? await sessions.find(key) : undefined
  if (!session)
    throw new Problem('login_failed', 'The session that began this has ended. Start again from the app.', {
      link: { href: '/', label: 'Go to the app' },
    })
  context.user = session.record
  return session.record
}
