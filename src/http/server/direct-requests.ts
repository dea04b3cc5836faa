// Requests that callers make themselves, as opposed to those that a front proxy asks about.

import type { FastifyInstance } from 'fastify'
import { Problem } from '../../base/problem.ts'
import { readRequestContext } from '../request/context.ts'
import type { Proxies } from '../request/forwarded.ts'
import { ambiguousHost, readTarget } from '../request/target.ts'
import { type Cors, isPreflight } from '../response/cors.ts'
import { pathWithin, type Site, type Sites } from '../sites.ts'
import type { RequestReader } from './hooks.ts'
import { isHealthCheck } from './server.ts'

export const directReader =
  ({ sites, proxies }: { sites: Sites; proxies: Proxies }): RequestReader =>
  ({ raw, originalUrl }) => {
    const target = readTarget(originalUrl)
    return [readRequestContext(raw, target, sites, proxies), ambiguousHost(raw, target)]
  }

/** Keeps the gateway to its own path, and answers the preflights of `allowedOrigins`. Adds nothing where neither is set. */
export function addSiteHooks(
  app: FastifyInstance,
  sites: Sites,
  cors: Cors,
  needsSlash: (site: Site) => boolean,
): void {
  const { basePath } = sites.first
  if (basePath !== '') {
    app.addHook('onRequest', ({ context, originalUrl }, reply, done) => {
      const { path } = readTarget(originalUrl)
      // Relative links in the app's first page need the slash.
      if (path === basePath && needsSlash(context.site)) reply.redirect(`${basePath}/${context.query}`, 308)
      else if (isHealthCheck(path) || pathWithin(sites.first, path)) done()
      else done(new Problem('no_route', `This gateway lives under ${basePath}/. Check the address.`))
    })
  }
  if (sites.allowedOrigins.length > 0) {
    app.addHook('onRequest', ({ context }, reply, done) => {
      if (isPreflight(context) && cors.allows(context)) reply.code(204).headers(cors.preflightHeaders(context)).send()
      else done()
    })
  }
}
