// Reads the request that a front proxy is asking about.

import type { FastifyRequest } from 'fastify'
import { Problem } from '../../base/problem.ts'
import { readRequestContext } from '../../http/request/context.ts'
import type { Proxies } from '../../http/request/forwarded.ts'
import { ambiguousHost, readTarget } from '../../http/request/target.ts'
import type { RequestReader } from '../../http/server/hooks.ts'
import { pathWithin, type Sites } from '../../http/sites.ts'

const METHOD = /^[A-Z-]+$/
/** A second copy of the header would show as a comma and a space. */
const URI = /^\/[!-~\x80-\xff]*$/

const malformed = () =>
  new Problem(
    'bad_request',
    'The front proxy must send X-Forwarded-Method, X-Forwarded-Host and X-Forwarded-Uri, once each.',
  )

const ENVOY_PREFIX = '/ext-authz'

/** Envoy asks with the caller's own method and `Host`, and their path after a prefix. */
export const isEnvoysForm = (url: string): boolean => url.startsWith(`${ENVOY_PREFIX}/`)

/** In Envoy's form these three headers are the caller's own, and never count. */
function askedAbout({ raw: { headers, method }, originalUrl }: FastifyRequest) {
  if (isEnvoysForm(originalUrl)) return { method, host: headers.host, uri: originalUrl.slice(ENVOY_PREFIX.length) }
  return { method: headers['x-forwarded-method'], host: headers['x-forwarded-host'], uri: headers['x-forwarded-uri'] }
}

export const originalRequestReader =
  ({ sites, proxies }: { sites: Sites; proxies: Proxies }): RequestReader =>
  (request) => {
    const { raw, originalUrl } = request
    const { method, host, uri } = askedAbout(request)
    const isWhole =
      typeof method === 'string' &&
      METHOD.test(method) &&
      typeof uri === 'string' &&
      URI.test(uri) &&
      typeof host === 'string'
    const target = readTarget(isWhole ? uri : '/')
    const site = sites.find(String(host))
    const context = {
      ...readRequestContext(raw, target, sites, proxies, isWhole ? method : undefined),
      site: site ?? sites.unlisted,
      isRepeat: originalUrl.startsWith('/refusal'),
    }
    if (!context.from.trusted)
      return [
        { ...context, isRepeat: false },
        new Problem('forbidden', 'Only a peer that is listed in trustProxy may ask here.'),
      ]
    if (!isWhole) return [context, malformed()]
    // The front proxy may choose its upstream by the host, so an unknown one cannot stand for the first.
    if (!site || pathWithin(site, target.path) === undefined)
      return [context, new Problem('no_route', 'This address is not under any publicUrl of the gateway.')]
    return [context, ambiguousHost(raw, target)]
  }
