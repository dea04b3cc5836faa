import { byHeaderName, headerIn, itemsOf } from '../../http/header-list.ts'
import type { Cors } from '../../http/response/cors.ts'
import { HANDLE_HEADER } from '../../session/handle.ts'
import { isAboutCaching, translateCaching } from '../caching.ts'
import type { Call } from '../call.ts'
import type { Routes } from '../match/routes.ts'
import { HOP_BY_HOP, namedBy } from './hop-by-hop.ts'
import { mapCookie, mapLocation } from './rewrite-urls.ts'

export const SESSION_HEADER = 'coatcheck-session'

const NEVER_THE_UPSTREAMS = new Set([...HOP_BY_HOP, 'x-request-id', 'alt-svc', SESSION_HEADER, HANDLE_HEADER])

const responseHeader = byHeaderName((name) => {
  const lowerCase = name.toLowerCase()
  return { lowerCase, neverPasses: NEVER_THE_UPSTREAMS.has(lowerCase), isAboutCaching: isAboutCaching(lowerCase) }
})

export interface HeaderDependencies {
  cors: Cors
  routes: Pick<Routes, 'takerOf'>
  isOwnCookie(pair: string): boolean
  bindsDevices: boolean
}

/** The value to pass on, or nothing to drop the header. */
function passedOn(
  name: string,
  value: string,
  status: number,
  call: Call,
  { cors, isOwnCookie, routes, bindsDevices }: HeaderDependencies,
): string | undefined {
  const { context, route } = call
  switch (name) {
    case 'location':
    case 'content-location':
      return mapLocation(value, status, call, routes)
    case 'set-cookie':
      return route.cookies && !isOwnCookie(value) ? mapCookie(value, call) : undefined
    case 'clear-site-data':
      // Clearing cookies would clear ours, and clearing storage would drop the key that a session is bound to.
      return (
        itemsOf(value)
          .filter((type) => !/cookies|\*/i.test(type) && !(bindsDevices && /storage/i.test(type)))
          .join(', ') || undefined
      )
    // A third party does not set policy for the app's whole origin.
    case 'strict-transport-security':
    case 'service-worker-allowed':
    case 'report-to':
    case 'nel':
      return route.aws || route.link ? undefined : value
    default:
      // Only `allowedOrigins` may open what a session can read to another origin.
      return name.startsWith('access-control-') && (route.auth !== 'none' || cors.allows(context)) ? undefined : value
  }
}

/** The upstream's headers in their order and spelling, less what must not pass, and then ours. */
export function responseHeaders(status: number, raw: string[], call: Call, deps: HeaderDependencies): string[] {
  const { context, route } = call
  const named = namedBy(headerIn(raw, 'connection'))
  const { responseHeaders: fixed, fixedResponseHeaders } = route
  const hasFixed = fixedResponseHeaders.length > 0
  let saysCaching = false
  // Node re-encodes a Content-Disposition that comes after Content-Length.
  const first: string[] = []
  const others: string[] = []
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index] as string
    const { lowerCase, neverPasses, isAboutCaching } = responseHeader(name)
    if (neverPasses || named.has(lowerCase) || (hasFixed && Object.hasOwn(fixed, lowerCase))) continue
    saysCaching ||= isAboutCaching
    const value = passedOn(lowerCase, raw[index + 1] as string, status, call, deps)
    if (value !== undefined) (lowerCase === 'content-disposition' ? first : others).push(name, value)
  }
  const headers = first.length > 0 ? first.concat(others) : others
  for (let index = 0; index < fixedResponseHeaders.length; index += 2) {
    const name = fixedResponseHeaders[index] as string
    headers.push(name, fixedResponseHeaders[index + 1] as string)
    saysCaching ||= responseHeader(name).isAboutCaching
  }
  translateCaching(headers, call, saysCaching)
  headers.push('x-request-id', context.id)
  deps.cors.addTo(headers, context)
  return headers
}
