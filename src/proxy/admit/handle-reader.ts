import { loginRequired, Problem } from '../../base/problem.ts'
import { isOwnPath } from '../../config/schema/route.ts'
import type { RequestReader } from '../../http/server/hooks.ts'
import type { Sites } from '../../http/sites.ts'
import { isHandle, openHandle } from '../../session/handle.ts'
import type { Keyring } from '../../store/keyring.ts'

/**
 * Adds handles to a listener's reading of a request. A handle names its own site, so it works whatever the `Host`.
 * A front proxy chooses its upstream by the host, so where one asks, the two have to agree.
 */
export const withHandles =
  (read: RequestReader, { keyring, sites }: { keyring: Keyring; sites: Sites }, isForwardAuth = false): RequestReader =>
  (request) => {
    const [context, problem] = read(request)
    const { authorization } = context.headers
    if (problem || !isHandle(authorization)) return [context, problem]
    const handle = openHandle(keyring, authorization)
    const site = handle?.site === '' ? sites.unlisted : sites.all.find(({ url }) => url === handle?.site)
    if (!handle || !site || (isForwardAuth && site !== context.site)) return [context, loginRequired(handle?.provider)]
    const isClosed = isOwnPath(context.path) && context.path !== '/bff/user'
    return [
      { ...context, site, handle },
      isClosed ? new Problem('forbidden', "Of the gateway's own endpoints, a handle opens only /bff/user.") : undefined,
    ]
  }
