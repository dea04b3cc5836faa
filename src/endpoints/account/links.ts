import type { FastifyInstance } from 'fastify'
import { connectPath } from '../../account/links.ts'
import { Problem } from '../../base/problem.ts'
import { timestamp } from '../../base/time.ts'
import { publicHref } from '../../http/sites.ts'
import { redeemCode } from '../../provider/login.ts'
import { linkProviderName } from '../../provider/provider.ts'
import { newGrant } from '../../session/grant.ts'
import {
  authorizationRequestOf,
  type Callback,
  type InitiatorDependencies,
  initiatingUser,
  type RedirectDependencies,
  redirectToProvider,
} from '../login/authorization-request.ts'
import { queryOf } from '../query.ts'
import { checkReturnUrl } from '../return-url.ts'
import type { Services } from '../services.ts'

export type LinkedAccountsDependencies = RedirectDependencies &
  InitiatorDependencies &
  Pick<Services, 'sites' | 'providers' | 'callers' | 'links'>

interface Named {
  Params: { name: string }
}

/** A user's linked accounts. */
export function linkedAccounts(app: FastifyInstance, deps: LinkedAccountsDependencies): void {
  const { settings, sites, routes, providers, callers, links } = deps

  function known(name: string): string {
    if (Object.hasOwn(settings.links, name)) return name
    throw new Problem('no_route', 'There is no link of that name. /bff/links lists them.')
  }

  app.get('/bff/links', async ({ context }) => {
    const { record: user } = await callers.require(context)
    const describe = async (name: string) => {
      const at = await links.connectedAt(user, name)
      return {
        name,
        connected: at !== undefined,
        connectedAt: at ? timestamp(at) : null,
        connectUrl: publicHref(context.site, connectPath(name)),
      }
    }
    return Promise.all(Object.keys(settings.links).map(describe))
  })

  // Not a page: if another site could send users here, it could have them link an account of its choosing.
  app.get<Named>('/bff/links/:name/connect', async ({ context, params }, reply) => {
    await callers.require(context)
    const link = known(params.name)
    const returnUrl = checkReturnUrl(queryOf(context).get('returnUrl'), context.site, sites, routes)
    return redirectToProvider(reply, providers.of({ provider: linkProviderName(link) }), { returnUrl, link }, {}, deps)
  })

  app.delete<Named>('/bff/links/:name', async ({ context, params }, reply) => {
    await links.remove((await callers.require(context)).record, known(params.name), 'ended_by_user', context.id)
    return reply.code(204).send()
  })
}

/** The callback's part: keeps the grant for the user who asked for it. */
export async function finishLink(callback: Callback, name: string, deps: LinkedAccountsDependencies): Promise<void> {
  const { context, login, query } = callback
  const { settings, providers, routes, links } = deps
  const user = await initiatingUser(callback, deps)
  const provider = providers.of(login)
  const tokens = await redeemCode(provider, authorizationRequestOf(login, provider, context.site, routes), query)
  const grant = newGrant({ ...tokens, idToken: undefined }, settings.session.refreshBefore, {})
  await links.connect(user, name, grant, settings.links[name]?.idleTimeout ?? 1, context.id)
}
