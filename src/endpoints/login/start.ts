import type { FastifyInstance } from 'fastify'
import { VERBATIM_RETURN_URL } from '../../base/login-url.ts'
import { Problem } from '../../base/problem.ts'
import { isInForeignFrame, type RequestContext } from '../../http/request/context.ts'
import { loginLimit } from '../../http/request/rate-limit.ts'
import { proceedByPage, redirect } from '../../http/response/page.ts'
import type { Site } from '../../http/sites.ts'
import type { Provider, Providers } from '../../provider/provider.ts'
import type { Parameters } from '../../provider/tokens/grants.ts'
import { isIssuer } from '../../provider/tokens/issuer.ts'
import type { Route, Routes } from '../../proxy/match/routes.ts'
import { sharesOwnToken } from '../../renewal/route-token.ts'
import { openDemand } from '../../session/demands.ts'
import type { SessionRecord } from '../../session/record.ts'
import { stepUpParameters } from '../../session/step-up.ts'
import { namedProvider, queryOf, repeatAsGet } from '../query.ts'
import { checkReturnUrl } from '../return-url.ts'
import type { Services } from '../services.ts'
import { type RedirectDependencies, redirectToProvider } from './authorization-request.ts'
import { countAttempt, isNeedless } from './loop.ts'
import { REAUTHENTICATION } from './reauthenticate.ts'

const LONGEST_PARAMETER = 500

function forwarded(provider: Provider, query: URLSearchParams): Parameters {
  const parameters = [...query].filter(([name, value]) => value && provider.settings.forwardParameters.includes(name))
  if (parameters.some(([, value]) => value.length > LONGEST_PARAMETER)) {
    throw new Problem('bad_request', `A login parameter is longer than ${LONGEST_PARAMETER} characters. Shorten it.`)
  }
  return parameters
}

function namedRoute(routes: Routes, query: URLSearchParams, parameter: string): Route | undefined {
  const route = routes.find(query.get(parameter))
  if (route || !query.has(parameter)) return route
  throw new Problem('bad_request', `${parameter} names no route. Use the loginUrl that the gateway gave.`)
}

function underPolicy(provider: Provider, policy: string | undefined): Provider {
  const chosen = policy === undefined ? provider : provider.policies.get(policy)
  if (!chosen) throw new Problem('bad_request', 'The provider has no such policy. Check the policy parameter.')
  return chosen
}

/** A login that a provider starts names it by its issuer (OpenID Connect Core, section 4). */
function chosenProvider(providers: Providers, query: URLSearchParams, site: Site): Provider {
  const issuer = query.get('iss')
  const named = !issuer || query.has('provider') ? [namedProvider(providers, query, site.provider)] : providers.all
  const candidates = named.filter(({ name }) => !site.barredProviders.includes(name))
  if (candidates.length === 0)
    throw new Problem('bad_request', 'That provider is for another host. Leave the provider parameter out.')
  const provider = candidates.find(({ settings }) => !issuer || isIssuer(settings, issuer))
  if (!provider) throw new Problem('bad_request', 'iss is not a provider of this gateway. Start again from the app.')
  return provider
}

/** The `claims` that the provider has asked for since this browser's last login. */
function challengeIn(record: SessionRecord | undefined): string | undefined {
  const challenged = Object.values(record?.grant.backoffs ?? {}).filter((backoff) => backoff?.challenge)
  return challenged.sort((a, b) => (b?.retryAt ?? 0) - (a?.retryAt ?? 0))[0]?.challenge
}

/** Nothing can come after a verbatim return URL. */
const marked = (query: string) =>
  query.includes(VERBATIM_RETURN_URL)
    ? query.replace('?', '?moved=1&')
    : `${query || '?'}${query.length > 1 ? '&' : ''}moved=1`

export type LoginDependencies = RedirectDependencies &
  Pick<Services, 'keyring' | 'settings' | 'sites' | 'providers' | 'sessions'>

export function login(app: FastifyInstance, deps: LoginDependencies): void {
  const { settings, sites, routes, providers } = deps
  const count = loginLimit(settings.limits.loginsPerMinute)

  async function recordOf(context: RequestContext, provider: Provider): Promise<SessionRecord | undefined> {
    const key = (await deps.cookies.of(context))?.key
    const record = key ? (await deps.sessions.find(key).catch(() => undefined))?.record : undefined
    return record?.provider === provider.name ? record : undefined
  }

  app.post('/bff/login', (_request, reply) => repeatAsGet(reply, ['iss', 'login_hint', 'target_link_uri']))

  app.get('/bff/login', async ({ context }, reply) => {
    context.isPage = true
    const { site } = context
    const query = queryOf(context)
    const target = query.get('returnUrl') ?? query.get('target_link_uri')
    const returnUrl = checkReturnUrl(target && target + (query.get('fragment') ?? ''), site, sites, routes)
    // A cookie set under another name would not come to the callback. Only once: a proxy may always rewrite Host.
    if (!site.isListed && !query.has('moved')) return redirect(reply, `${site.url}/bff/login${marked(context.query)}`)
    const provider = chosenProvider(providers, query, site)
    if (isInForeignFrame(context) && query.get('prompt') !== 'none')
      throw new Problem('login_required', 'Signing in takes a tab of its own.', {
        link: { href: context.path + context.query, label: 'Sign in' },
      })
    count(context.from.address)

    const [consent, stepUp] = ['consent', 'stepUp'].map((name) => namedRoute(routes, query, name))
    const demand = openDemand(deps.keyring, query.get('demand') ?? '')
    const reauthenticate = query.get('reauthenticate')?.slice(0, 20) || undefined
    const record = await recordOf(context, provider)
    const claims = challengeIn(record)
    const parameters: Record<string, string> = {
      ...Object.fromEntries(forwarded(provider, query)),
      ...(query.has('switch') && { prompt: provider.settings.switchPrompt }),
      ...(consent && !(claims && query.has('challenge')) && { prompt: 'consent' }),
      ...(claims && { claims }),
      ...(stepUp?.stepUp && stepUpParameters(stepUp.stepUp)),
      ...(demand && stepUpParameters(demand)),
      ...(reauthenticate && REAUTHENTICATION),
    }
    const silent = (parameters.prompt ?? provider.settings.parameters.prompt) === 'none' || undefined
    const policy = query.get('policy') ?? undefined
    const attempt = countAttempt(context, query, returnUrl, deps)
    if (attempt && (await isNeedless(reply, attempt, provider.name, deps))) return proceedByPage(reply, returnUrl)
    const purpose = {
      attempt,
      returnUrl,
      silent,
      policy,
      consent: consent?.id,
      stepUp: stepUp?.id,
      // Its age is left to the upstream: no login is as new as a max_age of 0 asks.
      demandedAcr: demand?.acr,
      sharesOwnToken: (consent && record && sharesOwnToken(provider, record)) || undefined,
      reauthenticate,
      isRetry: query.has('retry') || undefined,
    }
    return redirectToProvider(reply, underPolicy(provider, policy), purpose, parameters, deps)
  })
}
