// The four steps of a proxied request: match the route, admit the caller, get the credential, forward.

import { METHODS } from 'node:http'
import httpProxy from '@fastify/http-proxy'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { Problem } from '../base/problem.ts'
import type { RequestContext } from '../http/request/context.ts'
import { readTarget } from '../http/request/target.ts'
import { isPreflight, originRefused } from '../http/response/cors.ts'
import { type AdmissionDependencies, admit } from './admit/admit.ts'
import type { Call } from './call.ts'
import type { ForwardDependencies } from './forward/dependencies.ts'
import { forward } from './forward/forward.ts'
import type { Match } from './match/route-table.ts'
import { noRoute, type Route, type Routes } from './match/routes.ts'
import { serveStatic } from './static/serve.ts'

/** A route is served on one listener only: its own, or that for forward-auth. */
export function match(context: RequestContext, routes: Routes, isForwardAuth: boolean): Match<Route> {
  const found = routes.match(context.site, context.path, context.method)
  // A front proxy sends its app's preflights here, and those of `allowedOrigins` have been answered.
  if (found?.route.forwardAuth && !isForwardAuth && isPreflight(context)) throw originRefused()
  if (found?.route.forwardAuth !== isForwardAuth) throw noRoute()
  context.route = found.route
  context.isPage = found.route.page && !context.handle
  return found
}

const loop = () =>
  new Problem('upstream_unreachable', 'This route leads back to itself. Tell its operator.', {
    status: 508,
    reason: "the route's upstream leads back to the gateway. Give the address of the app itself",
  })

/** The first three steps, which a proxied call and forward-auth share. */
export async function admitCall(
  reply: FastifyReply,
  deps: AdmissionDependencies,
  isForwardAuth: boolean,
): Promise<Call> {
  const { context } = reply.request
  const { route, rest } = match(context, deps.routes, isForwardAuth)
  if (context.headers.via?.includes(route.pseudonym)) throw loop()
  const caller = await admit(context, route, deps)
  const credential = await route.obtainCredential(caller, context.id)
  const handle = deps.callers.handleFor(caller, context, route)
  // Routes see the site's own path as "/", and an upstream that lives under it tells the two apart.
  const isSitePath = context.path === '/' && readTarget(reply.request.originalUrl).path === context.site.basePath
  return { context, reply, route, rest: isSitePath ? '' : rest, caller, credential, handle }
}

/** Mounts the catch-all that every request reaches if it is not for one of the gateway's own endpoints. */
export function mountProxy(app: FastifyInstance, deps: AdmissionDependencies & ForwardDependencies): void {
  async function handle(reply: FastifyReply): Promise<void> {
    try {
      const call = await admitCall(reply, deps, false)
      const { connections, static: files } = call.route
      await (connections ? forward(call, connections, deps) : files && serveStatic(call, files, deps))
    } catch (error) {
      reply.send(error)
    }
  }

  // The plugin's own forwarder would encode the path again, and hold back an event stream's headers.
  app.register(httpProxy, {
    upstream: 'http://unused',
    routes: ['/'],
    httpMethods: METHODS,
    proxyPayloads: false,
    handler: (_request, reply) => void handle(reply as FastifyReply),
  })
}
