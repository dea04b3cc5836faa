// In forward-auth the gateway cannot remove a header from the call, and cannot know which ones the front proxy does.
// So what a proxied call would lose is refused, unless honest requests have it too.

import { Problem } from '../../base/problem.ts'
import { headerIn } from '../../http/header-list.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { HOP_BY_HOP } from '../forward/hop-by-hop.ts'
import { isWithheld, NEVER_THE_CALLERS } from '../forward/request-headers.ts'
import type { Route } from '../match/routes.ts'

/** Every front proxy's file must replace these. The answer has them empty if it has nothing to put in their place. */
const REPLACED = ['cookie', 'authorization', 'dpop']

/** A proxy writes these into its own question. */
const OF_THE_PROXY = new Set([
  ...HOP_BY_HOP,
  ...['host', 'expect', 'forwarded', 'x-real-ip', 'x-request-id'],
  ...['for', 'host', 'proto', 'port', 'method', 'uri', 'prefix', 'server', 'scheme', 'ssl', 'client-cert'].map(
    (name) => `x-forwarded-${name}`,
  ),
  ...['x-forwarded-tls-client-cert', 'x-forwarded-tls-client-cert-info'],
])

/** A route may fix one of these, and every browser sends its own. */
const OF_BROWSERS = /^(accept(-\w+)?|user-agent|origin|referer|content-type|cache-control|pragma|priority|sec-.+)$/

function isHarmless(name: string, { headers, site, path, query }: RequestContext, route: Route): boolean {
  if (REPLACED.includes(name) || OF_THE_PROXY.has(name)) return true
  if (OF_BROWSERS.test(name)) return Object.hasOwn(route.headers, name)
  // Many nginx set-ups add this to their question. It then names the very path that is judged.
  const judged = [site.basePath, site.url].map((start) => start + path + query)
  return name === 'x-original-url' && judged.includes(String(headers[name]))
}

export function refuseCallersHeaders(context: RequestContext, route: Route): void {
  for (const name in context.headers) {
    if (!isWithheld(name, route) || isHarmless(name, context, route)) continue
    const detail = `A caller may not send the header ${name.slice(0, 60)}.`
    throw new Problem('bad_request', detail, { reason: `${detail} If a proxy of yours adds it, remove it there` })
  }
}

/** `answer` holds the headers for the upstream. */
export const blanksFor = (answer: string[], { headers }: RequestContext): string[] =>
  REPLACED.flatMap((name) => (name in headers && headerIn(answer, name) === undefined ? [name, ''] : []))

/** Envoy writes these itself, or needs them to carry the call. */
const KEPT_BY_ENVOY = new Set([...HOP_BY_HOP, 'host', 'expect', 'x-request-id', 'x-forwarded-for', 'x-forwarded-proto'])
const USUAL_IDENTITY = ['user', 'email', 'groups', 'preferred-username', 'access-token'].map(
  (name) => `x-forwarded-${name}`,
)

/** Envoy leaves a header that the answer lacks as the caller sent it, and by default does not even show it to us. */
export function removalsForEnvoy(answer: string[], { headers }: Route, claimed: string[]): string[] {
  const names = new Set([...NEVER_THE_CALLERS, ...OF_THE_PROXY, ...USUAL_IDENTITY, ...claimed, ...Object.keys(headers)])
  const removed = [...names].filter((name) => !KEPT_BY_ENVOY.has(name) && headerIn(answer, name) === undefined)
  return ['x-envoy-auth-headers-to-remove', removed.join(', ')]
}
