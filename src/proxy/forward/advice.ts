// Where an upstream and its route do not fit, the app fails in silence. So the log says what to set, once for each route.
import { headerIn } from '../../http/header-list.ts'
import type { Log } from '../../observe/log.ts'
import type { Call } from '../call.ts'
import type { Route } from '../match/routes.ts'
import { HTTPS_REDIRECT_CURE, redirectsToHttps } from './rewrite-urls.ts'

const COOKIE_CURE =
  'It sets a cookie, which is dropped. If it needs that, set cookies: true, or app: true for a whole app'
const ORIGIN_CURE =
  'It refused a call whose Origin is not the Host that it was sent. If it compares the two, set preserveHost: true, or app: true for a whole app'

const given = new WeakMap<Route, Set<string>>()

function curesFor({ context, route }: Call, path: string, status: number, headers: string[]): (string | false)[] {
  // Some apps, such as Jupyter, answer another origin with 404.
  const isRefusal = status === 403 || (route.page && (status === 400 || status === 404))
  return [
    !route.cookies && headerIn(headers, 'set-cookie') !== undefined && COOKIE_CURE,
    isRefusal && !route.preserveHost && context.headers.origin !== undefined && ORIGIN_CURE,
    status > 300 && redirectsToHttps(route, path, status, headerIn(headers, 'location')) && HTTPS_REDIRECT_CURE,
  ]
}

export function advise(call: Call, path: string, status: number, headers: string[], log: Log): void {
  const { context, route } = call
  for (const reason of curesFor(call, path, status, headers)) {
    if (!reason || given.get(route)?.has(reason)) continue
    given.set(route, new Set(given.get(route)).add(reason))
    log.warn({ requestId: context.id, route: route.path, reason }, 'check this upstream')
  }
}
