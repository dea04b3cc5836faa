// Forward-auth: in place of the last step, the headers for the upstream go back to the front proxy.

import { METHODS } from 'node:http'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { Problem } from '../../base/problem.ts'
import { readTarget } from '../../http/request/target.ts'
import { type Cors, isPreflight } from '../../http/response/cors.ts'
import type { AdmissionDependencies } from '../admit/admit.ts'
import type { Call } from '../call.ts'
import { addRouteHeaders, callersHeaders } from '../forward/request-headers.ts'
import { admitCall } from '../steps.ts'
import { blanksFor, refuseCallersHeaders, removalsForEnvoy } from './callers-headers.ts'
import { isEnvoysForm } from './original-request.ts'
import { admitPreflight } from './preflight.ts'

export interface CheckDependencies extends AdmissionDependencies {
  cors: Cors
  isOwnCookie(pair: string): boolean
}

const noBody = () => Promise.reject(new Error('forward-auth has no body'))

/** oauth2-proxy takes rules in this query. Passed over, they would admit everyone. */
function refuseRulesIn(query: string): void {
  const rule = query && [...new URLSearchParams(query).keys()].find((name) => /^allowed_(groups|email)/i.test(name))
  if (!rule) return
  const key = /groups/i.test(rule) ? 'roles' : /domains/i.test(rule) ? 'emailDomains' : 'emails'
  const detail = `/check takes no rules in its query. Remove that parameter, and write "allow: { ${key}: [...] }" on the route.`
  throw new Problem('bad_request', detail, { reason: detail })
}

async function headersFor(call: Call, isOwnCookie: CheckDependencies['isOwnCookie']): Promise<string[]> {
  const { context, reply, route, credential } = call
  // A signature for S3 covers some of the caller's own headers.
  const headers = route.aws ? callersHeaders(reply.request.raw.rawHeaders, context, route) : []
  const callers = headers.length
  addRouteHeaders(headers, call, isOwnCookie)
  await credential?.sign({
    method: context.method,
    origin: context.site.origin,
    path: context.site.basePath + context.path + context.query,
    headers,
    tokenHeader: route.tokenHeader,
    readBody: noBody,
  })
  return headers.slice(callers)
}

export function mountCheck(app: FastifyInstance, deps: CheckDependencies): void {
  const { routes, cors, isOwnCookie } = deps
  async function handle(reply: FastifyReply): Promise<void> {
    const { context, originalUrl } = reply.request
    const { path, query } = readTarget(originalUrl)
    const isEnvoy = isEnvoysForm(originalUrl)
    if (path !== '/check' && path !== '/refusal' && !isEnvoy)
      throw new Problem('no_route', 'This listener has /check, /refusal and /ext-authz/.')
    if (!isEnvoy) refuseRulesIn(query)
    const call = isPreflight(context) && cors.allows(context) ? undefined : await admitCall(reply, deps, true)
    const headers = call ? await headersFor(call, isOwnCookie) : []
    const route = call?.route ?? admitPreflight(context, routes)
    refuseCallersHeaders(context, route)
    headers.push(...(isEnvoy ? removalsForEnvoy(headers, route, routes.withheldHeaders) : blanksFor(headers, context)))
    // nginx drops the body of a refusal, and fetches it from here for the caller. So this never gives the headers.
    if (path === '/refusal') throw new Problem('store_unavailable', 'The request was refused a moment ago. Try again.')
    headers.push('cache-control', 'no-store', 'content-length', '0')
    reply.hijack().raw.writeHead(200, headers).end()
  }

  // Every answer that passes here is a refusal, and a front proxy takes any 2xx for an admission.
  app.addHook('onSend', ({ context, originalUrl }, reply, payload, done) => {
    const location = String(reply.getHeader('location'))
    // Traefik would resolve a path against this listener's address.
    if (location.startsWith('/')) reply.header('location', context.site.origin + location)
    const mayRedirect = isEnvoysForm(originalUrl) || !/[?&]redirect=no(&|$)/.test(originalUrl)
    if (reply.statusCode < (mayRedirect ? 300 : 400)) reply.code(401)
    done(null, payload)
  })
  app.route({
    method: METHODS,
    url: '/',
    handler: (_request, reply) => void handle(reply).catch((error) => reply.send(error)),
  })
}
