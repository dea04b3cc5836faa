import type { FastifyReply } from 'fastify'
import { Problem } from '../../base/problem.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { sendPage } from '../../http/response/page.ts'
import type { PendingLogin } from '../../session/login-cookies.ts'
import { isSameUser, type UserId } from '../../session/record.ts'
import { type AuthenticationDependencies, authenticate } from '../login/authenticate.ts'
import {
  type Callback,
  type InitiatorDependencies,
  initiatingUser,
  type RedirectDependencies,
  redirectToProvider,
} from '../login/authorization-request.ts'
import { loginFailed } from '../login/failure.ts'
import type { Services } from '../services.ts'

/** `auth_time` is in whole seconds. */
const ROUNDING_MS = 1000

export type ActivationDependencies = RedirectDependencies &
  InitiatorDependencies &
  AuthenticationDependencies &
  Pick<Services, 'apiTokens'>

/** A script can read what it fetches or frames. It cannot read a tab that has been cut off from it. */
function refuseScripts({ headers }: RequestContext): void {
  const { 'sec-fetch-mode': mode = 'navigate', 'sec-fetch-dest': destination = 'document' } = headers
  if (mode === 'navigate' && (destination === 'document' || destination === 'empty')) return
  throw new Problem('forbidden', 'An API token is made in a browser tab. Navigate to activateUrl.')
}

/** Sends the user to sign in again, for the sake of one API token. */
export function beginActivation(
  reply: FastifyReply,
  user: UserId,
  id: string,
  deps: ActivationDependencies,
): Promise<FastifyReply> {
  const { context } = reply.request
  refuseScripts(context)
  // This cuts the tab off from whatever opened it. The last page cannot do so too: by the HTML standard a page
  // with both this header and a sandbox is a network error.
  reply.header('cross-origin-opener-policy', 'same-origin')
  const apiToken = { id, askedAt: Date.now(), scopes: deps.settings.apiTokens.scopes }
  return redirectToProvider(
    reply,
    deps.providers.of(user),
    { returnUrl: `${context.site.url}/`, apiToken },
    { prompt: 'login', max_age: '0' },
    deps,
  )
}

/** The callback's part: shows the token once, if the same user has really just signed in. */
export async function finishActivation(
  callback: Callback,
  { id, askedAt }: NonNullable<PendingLogin['apiToken']>,
  deps: ActivationDependencies,
): Promise<FastifyReply> {
  const { context, reply, login } = callback
  refuseScripts(context)
  const starter = await initiatingUser(callback, deps)
  const user = await authenticate(callback, deps)
  if (!isSameUser(starter, user))
    throw loginFailed(
      login,
      'That was another account. Sign in as the user who asked for the token.',
      'an API token was activated by another subject',
    )
  if ((user.authenticatedAt ?? 0) < askedAt - ROUNDING_MS)
    throw loginFailed(
      login,
      'The provider did not confirm a new sign-in, which an API token needs.',
      'auth_time is missing, or older than the activation',
    )
  if (!user.grant.refreshToken)
    throw loginFailed(
      login,
      'The provider gave no lasting access, so the token would soon stop working. Tell the operator.',
      'no refresh token: see apiTokens.scopes',
    )

  const token = await deps.apiTokens.activate(id, { ...user, values: starter.values }, context.id)
  if (!token) throw new Problem('login_failed', 'This token was revoked, or has been shown already. Make a new one.')
  return sendPage(reply, {
    title: 'Your API token',
    text: 'Copy it now: it is not shown again. Scripts send it as "Authorization: Bearer".',
    secret: token,
    links: [{ href: login.returnUrl, label: 'Back to the app' }],
  })
}
