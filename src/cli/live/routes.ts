// What `check --live` asks of a provider on behalf of single routes.

import { reasonOf } from '../../base/problem.ts'
import { ANY_TENANT } from '../../config/presets/entra.ts'
import type { RouteSettings } from '../../config/schema/route.ts'
import { apiOf } from '../../credentials/app.ts'
import { exchangeOf, TOKEN_EXCHANGE } from '../../credentials/exchange.ts'
import { valuesOf } from '../../provider/claims/claims.ts'
import { newDpopKeyFor } from '../../provider/connection/dpop.ts'
import { TokenError } from '../../provider/connection/errors.ts'
import type { Provider } from '../../provider/provider.ts'
import { introspectedToken } from '../../provider/tokens/access-tokens.ts'
import { parametersOf } from '../../provider/tokens/apis.ts'
import { requestGrant } from '../../provider/tokens/grants.ts'
import { InvalidToken, peekClaims } from '../../provider/tokens/id-token.ts'
import { Doubt, type Probe, probesOf, Unknowable } from './probe.ts'

const MADE_UP = 'coatcheck-check'

async function appTokenOf(provider: Provider, route: RouteSettings): Promise<string> {
  const { issuer, tenants } = provider.settings
  const tenant = tenants.find((one) => one !== '*')
  if (ANY_TENANT.test(issuer) && !tenant) throw new Unknowable("it comes from each user's own tenant")
  const { accessToken } = await requestGrant(provider, 'client_credentials', parametersOf(apiOf(provider, route)), {
    tenant,
    dpopKey: newDpopKeyFor(provider),
  })
  const given = valuesOf(peekClaims(accessToken)?.aud)
  if (route.audience && given.length > 0 && !given.includes(route.audience))
    throw new Doubt(`it is for ${given.join(', ')}`, `Give the client's tokens the audience ${route.audience}.`)
  return 'is given'
}

/** A made-up token is refused either way, but a provider that has the grant turned off says so first. */
async function exchangeAt(provider: Provider, route: RouteSettings): Promise<never> {
  const { grantType, tokenParameter, parameters } = exchangeOf(route)
  const { grant_types_supported: offered } = await provider.discovery.metadata()
  const asked = requestGrant(provider, grantType, [...parameters({}), [tokenParameter, MADE_UP]], {
    dpopKey: newDpopKeyFor(provider),
  })
  await asked.catch((error) => {
    if (!(error instanceof TokenError) || error.forbidsGrantType || error.rejectsClient) throw error
    if (grantType === TOKEN_EXCHANGE && offered?.includes(grantType) === false)
      throw new Error(`discovery does not offer token exchange, and ${reasonOf(error)}`)
  })
  throw new Unknowable("the grant is not refused outright, and the rest needs a user's token")
}

const introspectionAt = (provider: Provider): Promise<string> =>
  introspectedToken(provider, MADE_UP).then(
    () => Promise.reject(new Error('a made-up token is called active')),
    (error) => (error instanceof InvalidToken ? 'answers' : Promise.reject(error)),
  )

export function routeProbes(provider: Provider, route: RouteSettings): Probe[] {
  const probe = probesOf(route.path)
  const { credential, bearer, place } = route
  const allow = (grant: string) => `Allow the client ${grant} at the provider, or correct the route at ${place}.`
  return [
    /^(user-or-)?app$/.test(credential) &&
      probe('app token', () => appTokenOf(provider, route), allow('client credentials')),
    credential === 'exchange' && probe('exchange', () => exchangeAt(provider, route), allow('this exchange')),
    credential === 'on-behalf-of' && probe('exchange', () => Promise.reject(new Unknowable("it needs a user's token"))),
    bearer?.introspect &&
      probe(
        'introspection',
        () => introspectionAt(provider),
        'Set endpoints.introspection, and let the client use it.',
      ),
  ].filter((one) => typeof one === 'object')
}
