import { reasonOf } from '../../base/problem.ts'
import { PRESETS } from '../../config/presets/index.ts'
import { isSymmetric } from '../../config/schema/provider.ts'
import type { RouteSettings } from '../../config/schema/route.ts'
import type { Site } from '../../http/sites.ts'
import { newDpopKeyFor } from '../../provider/connection/dpop.ts'
import { TokenError } from '../../provider/connection/errors.ts'
import type { AuthorizationRequest } from '../../provider/login.ts'
import { revoke } from '../../provider/logout.ts'
import { MIX_UP_CURE, mixUpRisk, sharerOfCallback } from '../../provider/mix-up.ts'
import type { Provider } from '../../provider/provider.ts'
import { requestGrant } from '../../provider/tokens/grants.ts'
import { randomId } from '../../store/keyring.ts'
import { loginOf, logoutPageOf } from './pages.ts'
import { Doubt, PROBE_TIMEOUT_MS, type Probe, probesOf, Unknowable } from './probe.ts'
import { routeProbes } from './routes.ts'

// What `check --live` asks of a provider.

async function clockOf({ settings, transport, discovery }: Provider): Promise<string> {
  const { token_endpoint: fallback = '', jwks_uri: url = fallback } = await discovery.metadata()
  const { headers } = await transport.send(url, { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) })
  const apart = Math.abs(Date.parse(headers.date ?? '') - Date.now())
  if (Number.isNaN(apart)) throw new Unknowable('the provider sends no Date')
  // A cache may keep the first answer's Date, and then says how old it is.
  const beyondAge = Math.max(0, apart - Number(headers.age ?? 0) * 1000)
  const found = `${Math.floor(beyondAge / 1000)} s from the provider's`
  if (beyondAge > settings.clockTolerance + 1000) throw new Error(found)
  return found
}

/** A code that nobody issued. Gives the refusal. */
async function refusalOfMadeUpCode(provider: Provider, redirectUri: string): Promise<TokenError | undefined> {
  const proof = provider.settings.pkce && { code_verifier: randomId() }
  const parameters = Object.entries({ code: 'coatcheck-check', redirect_uri: redirectUri, ...proof })
  return requestGrant(provider, 'authorization_code', parameters, { dpopKey: newDpopKeyFor(provider) }).then(
    () => undefined,
    (error) => (error instanceof TokenError ? error : Promise.reject(error)),
  )
}

/** Without the ids and times that make every answer differ. */
const gistOf = (error: TokenError | undefined) =>
  `${error?.status} ${error?.vendorError.code} ${error?.vendorError.description?.replace(/[\w-]*\d[\w-]*/g, '')}`

/** A made-up code is refused either way. Where the refusal does not say why, a wrong secret shows whether it differs. */
async function clientOf(provider: Provider, redirectUri: string): Promise<string> {
  const refusal = await refusalOfMadeUpCode(provider, redirectUri)
  if (!refusal || refusal.refusesGrant) return 'not refused'
  if (/dpop/i.test(refusal.message)) throw Object.assign(refusal, { fix: 'Set dpop: true if the client requires it.' })
  if (refusal.isOutage) throw refusal
  const settings = { ...provider.settings, clientSecret: randomId(), privateKey: undefined, assertionFile: undefined }
  const control = await refusalOfMadeUpCode({ ...provider, settings }, redirectUri)
  const isComparable = provider.settings.clientSecret !== undefined
  if (isComparable && gistOf(control) !== gistOf(refusal)) return 'not refused'
  if (refusal.code === 'invalid_request')
    throw new Unknowable('its answer to a made-up code does not say whether the client is known')
  throw refusal
}

async function signaturesOf({ settings, discovery, keys }: Provider): Promise<string> {
  const offered = (await discovery.metadata()).id_token_signing_alg_values_supported ?? settings.idTokenAlgorithms
  const shared = offered.filter((algorithm) => settings.idTokenAlgorithms.includes(algorithm))
  if (shared.length === 0) throw new Error(`it signs with ${offered.join(', ')}, which idTokenAlgorithms does not list`)
  if (shared.every(isSymmetric)) return 'the client secret is the key'
  const count = (await keys.refetch()).jwks()?.keys.length
  if (count === 0 && !shared.some(isSymmetric)) throw new Error('the key set is empty')
  return `${count} found`
}

async function presetOf({ settings, discovery }: Provider): Promise<string> {
  const { token_endpoint: token, end_session_endpoint: logout } = await discovery.metadata()
  const [name] = Object.entries(PRESETS).find(([, preset]) => preset.endpointPattern?.test(`${token} ${logout}`)) ?? []
  if (name && !settings.preset)
    throw new Doubt(`it looks like ${name}, whose roles, tokens or logout need its preset`, `Set preset: ${name}.`)
  return settings.preset ?? 'none'
}

async function revocationOf(provider: Provider): Promise<string> {
  const { settings, discovery } = provider
  if (!settings.revokeOnLogout) return 'revokes nothing, as revokeOnLogout says'
  if ((await discovery.metadata()).revocation_endpoint)
    return revoke(provider, randomId(), 'refresh_token').then(
      () => 'revokes the refresh token',
      (error) =>
        Promise.reject(
          new Doubt(`with a made-up token, ${reasonOf(error)}`, 'Check that the client may revoke tokens.'),
        ),
    )
  throw new Doubt(
    'cannot revoke tokens, since no revocation endpoint is known. They are deleted here, and expire there',
  )
}

async function dpopOf({ discovery }: Provider): Promise<string> {
  if ((await discovery.metadata()).dpop_signing_alg_values_supported?.includes('ES256')) return 'is offered'
  throw new Doubt('discovery does not offer it with ES256, so tokens are likely to be plain bearer tokens')
}

async function callbackOf(provider: Provider, all: Provider[]): Promise<string> {
  const risk = await mixUpRisk(provider, all)
  if (risk) throw new Doubt(risk)
  return 'is shared, and its answers name their issuer'
}

export interface Usage {
  /** Every provider and link. */
  all: Provider[]
  /** What a login would ask at each of its hosts. A link signs nobody in, and only its redirect URI counts. */
  logins: (AuthorizationRequest & { site: Site })[]
  isLink: boolean
  routes: RouteSettings[]
}

export function providerProbe(provider: Provider, { all, logins, isLink, routes }: Usage): Probe {
  const { name, settings, discovery } = provider
  const probe = probesOf(name)
  const isOidc = settings.protocol === 'oidc'
  const pages = (isOidc && !isLink ? logins : []).flatMap((request) => {
    const at = logins.length > 1 ? ` at ${request.site.host}` : ''
    return [
      probe(
        `login${at}`,
        () => loginOf(provider, request),
        'Ask only for scopes that this client has, and register the redirect URI below.',
      ),
      probe(
        `logout page${at}`,
        () => logoutPageOf(provider, `${request.site.url}/bff/logout-callback`),
        'Register the post-logout URI below.',
      ),
    ]
  })
  const client: Probe = {
    ...probe(
      'client',
      () => clientOf(provider, settings.redirectUri ?? logins[0]?.redirectUri ?? ''),
      'Check clientId, clientSecret and clientAuth against what is registered, and the token endpoint.',
    ),
    next: [
      ...pages,
      ...(isLink || !isOidc
        ? [probe('redirect URI and scopes', () => Promise.reject(new Unknowable('they need a user to sign in')))]
        : []),
      probe(
        'logout',
        () => revocationOf(provider),
        'If the provider has one, set endpoints.revocation. Otherwise set revokeOnLogout: false.',
      ),
      ...(sharerOfCallback(provider, all)
        ? [probe('redirect URI', () => callbackOf(provider, all), `${MIX_UP_CURE}.`)]
        : []),
      ...(settings.dpop
        ? [probe('DPoP', () => dpopOf(provider), 'Turn DPoP on at the provider, or remove dpop.')]
        : []),
      ...routes.flatMap((route) => routeProbes(provider, route)),
    ],
  }
  if (!isOidc) return client
  return {
    ...probe(
      'discovery',
      async () => (await discovery.metadata()).issuer,
      'Copy issuer exactly from the provider. On a private network see internalUrl, ca and HTTPS_PROXY.',
    ),
    next: [
      probe('preset', () => presetOf(provider)),
      probe(
        'keys',
        () => signaturesOf(provider),
        'Let the gateway reach jwks_uri, and give the provider a signing key. See endpoints.jwks and idTokenAlgorithms.',
      ),
      probe('clock', () => clockOf(provider), 'Synchronise the clocks, or raise clockTolerance.'),
      client,
    ],
  }
}
