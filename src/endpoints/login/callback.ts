import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { loginUrlFor } from '../../base/login-url.ts'
import { Problem, reasonOf } from '../../base/problem.ts'
import { PRESETS } from '../../config/presets/index.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { proceedByPage, redirect } from '../../http/response/page.ts'
import { TokenError } from '../../provider/connection/errors.ts'
import { checkCallbackIssuer } from '../../provider/login.ts'
import { emailOf, isSameUser, type NewRecord, type Session, whoIs } from '../../session/record.ts'
import { meetsStepUp } from '../../session/step-up.ts'
import { type ActivationDependencies, finishActivation } from '../account/api-token-activation.ts'
import { finishLink, type LinkedAccountsDependencies } from '../account/links.ts'
import { offerBinding } from '../device.ts'
import { queryOf, repeatAsGet } from '../query.ts'
import type { Services } from '../services.ts'
import type { SessionPlugin } from '../session-plugin.ts'
import { authenticate } from './authenticate.ts'
import { type Callback, callbackPathOf, SHARED_CALLBACK } from './authorization-request.ts'
import { explainFailure, loginFailed, providerRefusal } from './failure.ts'
import { detourFor } from './reauthenticate.ts'

const SESSION_COOKIE_BYTES = 800

export type CallbackDependencies = ActivationDependencies &
  LinkedAccountsDependencies &
  Pick<Services, 'records' | 'terminator' | 'signOuts' | 'events' | 'deviceBinding'>

export function loginCallback(app: FastifyInstance, sessionPlugin: SessionPlugin, deps: CallbackDependencies): void {
  const { settings, providers, routes, cookies, loginCookies, records, sessions, terminator, signOuts, events } = deps
  const isStrict = settings.session.sameSite === 'strict'

  // A Strict cookie is not sent at the end of a redirect chain that another site began.
  const goOn = (reply: FastifyReply, url: string) =>
    isStrict ? proceedByPage(reply, url) : redirect(reply, url, SESSION_COOKIE_BYTES)

  async function isSignedIn(context: RequestContext): Promise<boolean> {
    const key = (await cookies.of(context))?.key
    return key !== undefined && records.exists(key)
  }

  async function unknownLogin({ context, reply, query }: Omit<Callback, 'login'>): Promise<FastifyReply> {
    if (await isSignedIn(context)) return goOn(reply, `${context.site.url}/`)
    if (isStrict && context.headers['sec-fetch-site'] === 'cross-site' && !query.has('again'))
      return proceedByPage(reply, '/bff/callback?again=1')
    const detail =
      'This sign-in has expired, or the browser did not keep its cookie. Allow cookies for this site, and try again.'
    throw loginFailed(undefined, detail, 'no login cookie matches the callback')
  }

  /** Where an error from the provider leads, if it is an answer and not a failure. */
  async function afterError({ login, query }: Callback): Promise<string> {
    const { provider, returnUrl, silent, policy, consent, stepUp } = login
    const { settings, policies } = providers.of(login)
    await checkCallbackIssuer(policies.get(policy ?? '') ?? providers.of(login), query).catch((error) => {
      throw explainFailure(error, login)
    })
    if (silent || (policy && query.get('error') === 'access_denied')) return returnUrl

    const isRetried = PRESETS[settings.preset ?? '']?.retriedLoginErrors?.includes(query.get('error_description') ?? '')
    if (isRetried && !login.isRetry && !login.link && !login.apiToken)
      return loginUrlFor(provider, { returnUrl, consent, stepUp, retry: '1' })
    const [, next] =
      Object.entries(settings.policyOnError).find(([code]) => query.get('error_description')?.startsWith(code)) ?? []
    if (policy || !next || !policies.has(next)) throw providerRefusal(login, query)
    return loginUrlFor(provider, { returnUrl, policy: next })
  }

  async function createSession(key: string, user: NewRecord, { context, login }: Callback): Promise<Session> {
    const session = await sessions.create(key, user)
    if (!(await signOuts.hasOvertaken(user, context.receivedAt))) return session
    await terminator.end(key, 'backchannel_logout', context.id)
    throw loginFailed(login, 'You were signed out at the provider just now. Try again.', 'a logout overtook the login')
  }

  /** Gives where the browser goes next. */
  async function signIn(callback: Callback): Promise<string> {
    const { context, reply, login } = callback
    const user = await authenticate(callback, deps)
    const detour = await detourFor(callback, user, deps)
    if (detour) return detour
    const replaced = context.unprovenKeys?.includes(login.session ?? '') ? undefined : login.session
    const before = replaced ? await sessions.find(replaced).catch(() => undefined) : undefined
    // A step-up or a consent should not lose what the user had chosen in the app.
    const { values, appSession } = before && isSameUser(before.record, user) ? before.record : user
    // The last user must not stay signed in at this browser's other hosts.
    if (before?.record.provider === user.provider && before.record.sub !== user.sub)
      await signOuts.endSiblings(before, 'replaced', context.id)
    const { key, record } = await sessionPlugin.issue(reply, (newKey) =>
      createSession(newKey, { ...user, values, appSession }, callback),
    )
    if (deps.deviceBinding) offerBinding(reply, deps.deviceBinding, key)
    if (login.attempt) loginCookies.rememberAttempt(reply, context.site, login.attempt)
    const { userAgent, identity } = record
    const about = { email: emailOf(record), name: identity.name, address: context.from.address, userAgent }
    events.emit('login', { ...whoIs(key, record, context.id), ...about })
    if (replaced) await terminator.end(replaced, 'replaced', context.id)
    await sessions.enforceLimit(record, context.id)

    const stepUp = routes.find(login.stepUp)?.stepUp ?? (login.demandedAcr && { acr: login.demandedAcr })
    if (stepUp && !meetsStepUp(stepUp, record)) {
      const reason = `a step-up brought acr ${record.acr ?? '(none)'} and ${record.authenticatedAt ? 'an' : 'no'} auth_time`
      throw loginFailed(
        login,
        'You are signed in, but the provider did not give the stronger or newer sign-in that this needs.',
        reason,
      )
    }
    return login.returnUrl
  }

  async function finish(callback: Callback): Promise<FastifyReply> {
    const { context, reply, login, query } = callback
    if (context.site.barredProviders.includes(login.provider))
      throw loginFailed(login, 'This sign-in began at another address. Try again.', 'its provider is for other hosts')
    // RFC 9700, 4.4.2.2: an answer that arrives at another provider's address is a mix-up.
    if (context.path !== callbackPathOf(providers.of(login)))
      throw loginFailed(
        login,
        "The provider's answer could not be trusted. Try again.",
        'it came to the callback of another provider',
      )
    if (query.has('error')) return goOn(reply, await afterError(callback))
    // Only the sign-in policy makes sessions. A password reset may have asked less of the user.
    if (login.policy) return goOn(reply, loginUrlFor(login.provider, { returnUrl: login.returnUrl }))
    try {
      if (login.apiToken) return await finishActivation(callback, login.apiToken, deps)
      if (!login.link) return goOn(reply, await signIn(callback))
      await finishLink(callback, login.link, deps)
    } catch (error) {
      const isOld = error instanceof TokenError && error.refusesGrant && !login.link && !login.apiToken
      if (!isOld || !(await isSignedIn(context))) throw explainFailure(error, login)
    }
    return goOn(reply, login.returnUrl)
  }

  async function handle({ context }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    context.isPage = true
    const query = queryOf(context)
    const arrival = { context, reply, query }
    const login = loginCookies.finishLogin(reply, context.site, query.get('state') ?? '')
    return (login ? finish({ ...arrival, login }) : unknownLogin(arrival)).catch((error) => {
      const isRefusal = error instanceof Problem && error.status < 500 && !error.options.isOurFault
      events.emit('login_refused', {
        link: login?.link,
        outcome: isRefusal ? 'refused' : 'failed',
        address: context.from.address,
        provider: login?.provider,
        sub: context.user?.sub,
        requestId: context.id,
        reason: reasonOf(error),
      })
      throw error
    })
  }

  const takesForms = providers.withLinks.some((provider) => provider.settings.responseMode === 'form_post')
  for (const path of new Set([SHARED_CALLBACK, ...providers.withLinks.map(callbackPathOf)])) {
    app.get(path, handle)
    if (takesForms)
      app.post(path, (_request, reply) => repeatAsGet(reply, ['code', 'state', 'iss', 'error', 'error_description']))
  }
}
