import { randomUUID } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { loginRequired } from '../base/problem.ts'
import { sessionToken } from '../credentials/shared/session-token.ts'
import type { Services } from '../endpoints/services.ts'
import { readRequestContext } from '../http/request/context.ts'
import { readTarget } from '../http/request/target.ts'
import { type Api, parametersOf } from '../provider/tokens/apis.ts'
import { checkProvidersRules } from '../proxy/admit/rules.ts'
import { audienceFor } from '../renewal/route-token.ts'
import type { Session } from '../session/record.ts'
import { type SignedInUser, userOf } from '../session/user.ts'

export interface CallerOptions {
  /** People navigate to this handler, so a link from another site may. Never set it where a `GET` changes something. */
  page?: boolean
}

export interface TokenOptions extends CallerOptions {
  scopes?: string[]
  resource?: string
  audience?: string
}

/** What an embedding server's handlers can ask about their caller. Both reject a cross-site request, and in an outage. */
export interface Caller {
  user(options?: CallerOptions): Promise<SignedInUser | undefined>
  /** An unexpired access token. Rejects with 401 if nobody is signed in. */
  token(options?: TokenOptions): Promise<string>
}

export function callerReader({ proxies, sites, routes, callers, cookies, sessions, renewal, providers }: Services) {
  const contextOf = (request: IncomingMessage) =>
    readRequestContext(request, readTarget(request.url ?? '/'), sites, proxies)

  async function sessionOf(request: IncomingMessage, page = false): Promise<Session | undefined> {
    const context = { ...contextOf(request), isPage: page }
    const found = await callers.byCookie(context)
    // The handler may judge by roles, so claims that are too old will not do.
    const session =
      found?.record.identity.staleAt === undefined ? found : await renewal.recheck(found, true, context.id)
    if (!session) return undefined
    checkProvidersRules(session.record, providers)
    sessions.touch(session)
    return session
  }

  /** Under the first secret. A caller whom `user()` would refuse is a guest here, since this runs before every handler. */
  async function cookieOf(request: IncomingMessage): Promise<string | undefined> {
    const session = await sessionOf(request, true).catch((error) =>
      error.status < 500 ? undefined : Promise.reject(error),
    )
    const cookie = cookies.allOf(contextOf(request)).find(({ key }) => key === session?.key)
    return cookie && (cookies.resealed(cookie) ?? cookie.value)
  }

  const callerOf = (request: IncomingMessage): Caller => ({
    async user({ page } = {}) {
      const session = await sessionOf(request, page)
      return session && userOf(session.record)
    },
    async token({ page, scopes = [], resource, audience } = {}) {
      const terms = (api: Api) => String(parametersOf({ ...api, scopes: api.scopes.toSorted() }))
      const api = { scopes, resource, audience }
      const route = routes.all.find((one) => terms(one) === terms(api))
      if (resource && !route)
        throw new Error('no route names this resource with these scopes, so no login asks for it. Add one')
      const obtain = sessionToken(renewal, audienceFor({ ...api, id: route?.id }, providers))
      const token = (await obtain({ session: await sessionOf(request, page) }, randomUUID()))?.token
      if (!token) throw loginRequired()
      if (token.isBound) throw new Error('a DPoP token is no use without its key. Call this API through a route')
      return token.value
    },
  })
  return { callerOf, cookieOf }
}
