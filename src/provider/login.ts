import { createHmac } from 'node:crypto'
import * as client from 'openid-client'
import { Problem, providerUnavailable } from '../base/problem.ts'
import { failureOf, prepareCall } from './connection/client.ts'
import type { DpopKey } from './connection/dpop.ts'
import { errorCode } from './connection/errors.ts'
import { jsonOf } from './connection/transport.ts'
import type { Provider } from './provider.ts'
import type { RequestedAccess } from './tokens/apis.ts'
import { type Granted, requestGrant } from './tokens/grants.ts'
import { type IdClaims, InvalidToken, verifyLoginToken } from './tokens/id-token.ts'
import { isIssuer } from './tokens/issuer.ts'

const CODE_TIMEOUT_MS = 20_000
const PUSH_TIMEOUT_MS = 4000

export interface AuthorizationRequest {
  /** Random and secret. The state, the nonce and the PKCE verifier all come from it, which keeps the cookie small. */
  seed: string
  redirectUri: string
  access: RequestedAccess
}

const derive = (seed: string, use: string) => createHmac('sha256', seed).update(use).digest('base64url')

export const stateOf = (seed: string): string => derive(seed, 'state')

/** The settings are at fault, and not the user or an outage. */
export const gatewayRefused = (code: string, reason: string): Problem =>
  new Problem('login_failed', `The provider refused the gateway (${code}). Tell its operator.`, {
    reason,
    isOurFault: true,
  })

export async function authorizationUrl(
  provider: Provider,
  { seed, redirectUri, access }: AuthorizationRequest,
  extra: Record<string, string>,
): Promise<string> {
  const { settings } = provider
  const clientCall = await prepareCall(provider, { timeoutMs: PUSH_TIMEOUT_MS })
  const parameters = new URLSearchParams({
    ...settings.parameters,
    ...extra,
    redirect_uri: redirectUri,
    state: stateOf(seed),
    ...(settings.protocol === 'oidc' &&
      settings.nonce &&
      settings.scopes.includes('openid') && { nonce: derive(seed, 'nonce') }),
    ...(settings.pkce && {
      code_challenge: await client.calculatePKCECodeChallenge(derive(seed, 'verifier')),
      code_challenge_method: 'S256',
    }),
    ...(settings.responseMode === 'form_post' && { response_mode: 'form_post' }),
  })
  for (const [name] of access.parameters) parameters.delete(name)
  for (const pair of access.parameters) parameters.append(...pair)

  const { config, metadata } = clientCall
  if (!settings.pushedRequests || !metadata.pushed_authorization_request_endpoint)
    return client.buildAuthorizationUrl(config, parameters).href
  const pushed = await client.buildAuthorizationUrlWithPAR(config, parameters).catch((error) => {
    const { answer } = clientCall
    const reason = `the pushed authorization request failed: ${failureOf(clientCall, error)}`
    const code = answer && answer.status < 408 ? errorCode(jsonOf(answer).error) : undefined
    if (!code) throw providerUnavailable(reason)
    if (code === 'invalid_client' || answer?.status === 401) provider.onClientRejected()
    throw gatewayRefused(code, `${reason}. Check the client's secret, scopes and redirect URI`)
  })
  return pushed.href
}

/** RFC 9207: one provider's code is never sent to another. */
export async function checkCallbackIssuer({ settings, discovery }: Provider, callback: URLSearchParams): Promise<void> {
  const named = callback.get('iss')
  if (named === null && !(await discovery.metadata()).authorization_response_iss_parameter_supported) return
  // A plain OAuth provider publishes no issuer, so its origin has to do.
  const isSameOrigin =
    settings.protocol === 'oauth' && URL.parse(named ?? '')?.origin === new URL(settings.issuer).origin
  if (!isSameOrigin && !isIssuer(settings, named)) {
    throw new InvalidToken('the callback does not name the provider that this login went to ("iss")')
  }
}

/** Trades the code for tokens, and asks nothing about who the user is. */
export async function redeemCode(
  provider: Provider,
  { seed, redirectUri, access }: AuthorizationRequest,
  callback: URLSearchParams,
  dpopKey?: DpopKey,
): Promise<Granted> {
  await checkCallbackIssuer(provider, callback)
  const code = callback.get('code')
  if (!code) throw new InvalidToken('the callback has no code')
  const proof = provider.settings.pkce && { code_verifier: derive(seed, 'verifier') }
  const repeated = access.isForAnotherApi ? access.parameters : access.ownParameters
  const parameters = [...Object.entries({ code, redirect_uri: redirectUri, ...proof }), ...repeated]
  return requestGrant(provider, 'authorization_code', parameters, { dpopKey, timeoutMs: CODE_TIMEOUT_MS })
}

/** Gives nothing under plain OAuth. The ID token is judged here and not by the library, which knows one issuer only. */
export async function verifyLogin(provider: Provider, seed: string, tokens: Granted): Promise<IdClaims | undefined> {
  if (provider.settings.protocol === 'oauth') return undefined
  if (!/^(bearer|dpop)$/i.test(tokens.type ?? 'bearer'))
    throw new InvalidToken('its "token_type" is neither Bearer nor DPoP')
  return verifyLoginToken(provider, tokens.idToken, derive(seed, 'nonce'))
}
