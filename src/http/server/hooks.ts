import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { Problem } from '../../base/problem.ts'
import type { Settings } from '../../config/schema/settings.ts'
import type { Events } from '../../observe/events.ts'
import type { Log } from '../../observe/log.ts'
import type { Tracer } from '../../observe/tracing.ts'
import type { RequestContext } from '../request/context.ts'
import type { Cors } from '../response/cors.ts'
import { sendProblem } from '../response/send-problem.ts'
import { CallerConnections } from './caller-connections.ts'
import { requestReporter } from './request-log.ts'

interface RequestHookDependencies {
  settings: Pick<Settings, 'limits' | 'responseHeaders' | 'log' | 'errorPage'>
  cors: Cors
  events: Events
  log: Log
  tracer?: Tracer
}

function tooLong({ path, query }: RequestContext, limit: number): Problem | undefined {
  if (path.length + query.length <= limit) return undefined
  return new Problem('bad_request', `The URL is longer than ${limit} bytes. Move the data into a body.`, {
    status: 414,
  })
}

/** A listener's own reading of a request. It gives a refusal beside the context, which the answer needs. */
export type RequestReader = (request: FastifyRequest) => [RequestContext, Problem | undefined]

/** An operator's headers never replace those that protect the gateway's own answers. */
function addFixedHeaders(reply: FastifyReply, fixed: Record<string, string>): void {
  // The HTML standard has browsers refuse a sandboxed page that also has an opener policy.
  const isSandboxed = /\bsandbox\b/.test(String(reply.getHeader('content-security-policy')))
  const isFramedByProvider = reply.request.routeOptions.url === '/bff/frontchannel-logout'
  for (const [name, value] of Object.entries(fixed)) if (!reply.hasHeader(name)) reply.header(name, value)
  // An embedding server may have set these too.
  const harmful = [isFramedByProvider && 'x-frame-options', isSandboxed && 'cross-origin-opener-policy']
  for (const name of harmful) if (name) reply.removeHeader(name).raw.removeHeader(name)
}

/** What comes before and after every handler: reading the request, the request log, errors, fixed headers. */
export function addRequestHooks(
  app: FastifyInstance,
  { settings, cors, events, log, tracer }: RequestHookDependencies,
  read: RequestReader,
): void {
  const report = requestReporter({ events, log, tracer }, settings.log.requests && log.isLevelEnabled('info'))
  const connections = new CallerConnections(settings.limits.sendIdleTimeout)

  function begin(request: FastifyRequest, reply: FastifyReply, done: (error?: Problem) => void): void {
    const [context, problem] = read(request)
    request.context = context
    report?.(context, reply)
    done(problem ?? tooLong(context, settings.limits.urlSize))
  }

  app.decorateRequest('context')
  app.addHook('onRequest', (request, reply, done) =>
    connections.inTurn(request.raw, reply.raw, () => begin(request, reply, done)),
  )
  app.addHook('onClose', async () => connections.stop())

  // An upstream's answer bypasses this hook, and gets the same from the forwarder.
  app.addHook('onSend', ({ context }, reply, payload, done) => {
    addFixedHeaders(reply, context.route?.responseHeaders ?? settings.responseHeaders)
    reply.header('x-request-id', context.id)
    cors.addToReply(reply, context)
    done(null, payload)
  })

  app.setErrorHandler((error, _request, reply) =>
    sendProblem(reply, error, { events, log, template: settings.errorPage }),
  )
}
