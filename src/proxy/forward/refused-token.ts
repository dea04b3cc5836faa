// What happens when an upstream refuses the token: a login or a retry, and a line in the debug log.

import { loginUrlFor } from '../../base/login-url.ts'
import { Problem } from '../../base/problem.ts'
import { headerIn } from '../../http/header-list.ts'
import { isTopLevelGet } from '../../http/request/context.ts'
import type { Log } from '../../observe/log.ts'
import { asksForNonce } from '../../provider/connection/dpop.ts'
import { peekClaims } from '../../provider/tokens/id-token.ts'
import { sealDemand } from '../../session/demands.ts'
import type { Keyring } from '../../store/keyring.ts'
import type { Call } from '../call.ts'

const JWE_PARTS = 5
const INVALID_TOKEN = /\berror\s*=\s*"?invalid_token\b/i

/** The causes for which a call has been retried. Each allows one retry. */
export interface Retries {
  connection?: boolean
  nonce?: boolean
  token?: boolean
}

export type Again = (next: Call, retry: Retries) => void

/** Where an upstream's 401 asks for what only a login can give, the refusal that leads there. */
export function loginFor({ context, route, caller }: Call, headers: string[], keyring: Keyring): Problem | undefined {
  const challenge = headerIn(headers, 'www-authenticate') ?? ''
  // A page that guests may open has asked this one for a token, as ASP.NET's `[Authorize]` does.
  const isGuestsPage = !caller && route.auth === 'optional' && context.isPage && isTopLevelGet(context)
  // The mark has the login count towards a loop, as one for a route that requires it does.
  if (isGuestsPage && /(^|,) *bearer\b/i.test(challenge))
    return new Problem('login_required', 'Sign in to continue.', {
      loginUrl: loginUrlFor(route.provider, { asked: '1' }),
    })

  const hasBrowser = caller?.kind === 'cookie' || caller?.kind === 'handle'
  const demand = hasBrowser && !route.link && sealDemand(keyring, challenge)
  if (!demand) return undefined
  return new Problem('step_up_required', 'This needs a stronger or more recent sign-in.', {
    loginUrl: loginUrlFor(caller.user.provider, { demand, asked: '1' }),
    headers: { 'www-authenticate': challenge },
  })
}

/** What to do about an upstream's 401. `again` is absent where the call may not be repeated. */
export function retryRefusedCall(
  call: Call,
  headers: string[],
  retries: Retries,
  again?: Again,
): Promise<boolean> | undefined {
  const { credential } = call
  const challenge = headerIn(headers, 'www-authenticate') ?? ''
  if (credential?.acceptNonce && again && !retries.nonce && asksForNonce(challenge)) {
    again(call, { nonce: true })
    return Promise.resolve(true)
  }
  if (retries.token || !credential?.replace || !INVALID_TOKEN.test(challenge)) return undefined
  // A write waits for the renewal too, so that the caller's own next try has the new token.
  return credential.replace(call.context.id).then(
    (next) => {
      if (!next || !again) return false
      again({ ...call, credential: next }, { token: true })
      return true
    },
    (error) => (again ? Promise.reject(error) : false),
  )
}

/** Developers cannot decode the token themselves, so the debug log sets it beside the upstream's objection. */
export function logRejection({ context, route, credential }: Call, status: number, headers: string[], log: Log): void {
  if (!credential || !log.isLevelEnabled('debug')) return
  const { value, expiresAt } = credential.token
  const claims = peekClaims(value)
  const { iss, aud, scope = claims?.scp } = claims ?? {}
  // An upstream may quote the token, or a part of it.
  const challenge = value
    .split('.', JWE_PARTS)
    .reduce(
      (text, part) => (part.length < 8 ? text : text?.replaceAll(part, '…')),
      headerIn(headers, 'www-authenticate'),
    )
  const token = {
    iss,
    aud,
    scope,
    expiresAt: new Date(expiresAt).toISOString(),
    claims: claims ? Object.keys(claims) : 'opaque',
  }
  log.debug({ requestId: context.id, route: route.path, status, challenge, token }, 'the upstream refused a token')
}
