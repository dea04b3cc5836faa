import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import type { Dispatcher } from 'undici'
import { Problem, reasonOf } from '../../base/problem.ts'
import type { Outgoing } from '../../credentials/shared/credential.ts'
import { headerIn, removeHeaders, setHeader } from '../../http/header-list.ts'
import { gatherWrites } from '../../http/large-chunks.ts'
import { chunksOf, hasBody, refuseOversize } from '../../http/request/body.ts'
import { isEventSource } from '../../http/request/context.ts'
import { cut } from '../../http/response/cut.ts'
import { isHandshake } from '../../http/server/upgrade.ts'
import type { Call } from '../call.ts'
import { advise } from './advice.ts'
import type { Connection, Connections } from './connections.ts'
import type { ForwardDependencies } from './dependencies.ts'
import { redacted } from './redact.ts'
import { type Again, loginFor, logRejection, type Retries, retryRefusedCall } from './refused-token.ts'
import { Relay, type Review } from './relay.ts'
import { addForwardingHeaders, addRouteHeaders, callersHeaders } from './request-headers.ts'
import { SESSION_HEADER } from './response-headers.ts'
import { keepValues } from './session-values.ts'

/** Many servers send an event stream's headers only with its first event. */
const LONGEST_QUIET_MS = 3_600_000
const CLOSED_UNDER_US = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'])
const SPEAKS_HTTP2 = /NO_APPLICATION_PROTOCOL/
const HTTP2_CURE =
  'the upstream speaks only HTTP/2, and the gateway speaks HTTP/1.1. Allow both there: in Kestrel, set Protocols to Http1AndHttp2. For gRPC, use gRPC-Web'

function toProblem(error: Error & { code?: string }): Problem {
  if (error instanceof Problem) return error
  const reason = SPEAKS_HTTP2.test(error.code ?? '') ? `${HTTP2_CURE} (${error.code})` : reasonOf(error)
  if (error.code === 'UND_ERR_INVALID_ARG') return new Problem('bad_request', 'The request is malformed.', { reason })
  if (error.code !== 'UND_ERR_HEADERS_TIMEOUT')
    return new Problem('upstream_unreachable', 'This service cannot be reached just now. Try again shortly.', {
      reason,
    })
  return new Problem('upstream_timeout', 'This service took too long to answer. Try again.', {
    reason: "no answer within the route's timeout. For long polling, such as SignalR's, set timeout: 2m",
  })
}

function bodyOf(
  { reply, route }: Call,
  idleMs: number,
  largest = Infinity,
  socketOf?: () => Socket | undefined,
): AsyncIterable<Buffer> | undefined {
  const limit = Math.min(route.maxBodySize, largest)
  const request = reply.request.raw
  if (!hasBody(request)) return undefined
  refuseOversize(request, limit)
  if ((request.headers['transfer-encoding']?.toLowerCase() ?? 'chunked') !== 'chunked') {
    throw new Problem('bad_request', 'The only transfer coding that passes is chunked. Use Content-Encoding.')
  }
  return chunksOf(request, reply.raw, limit, idleMs, socketOf && gatherWrites(socketOf))
}

/** Why an answer cannot go straight to the caller, if it cannot. */
function reviewOf(
  call: Call,
  status: number,
  headers: string[],
  { records, keyring }: ForwardDependencies,
  retries: Retries,
  again?: Again,
): Review | undefined {
  const login = status === 401 && loginFor(call, headers, keyring)
  if (login) return () => Promise.reject(login)
  const isRepeated = status === 401 && retryRefusedCall(call, headers, retries, again)
  if (isRepeated) return async (answer) => ((await isRepeated) ? undefined : answer)
  const redact = call.credential?.redact
  if (redact && (status === 400 || status === 403)) return (answer) => redacted(answer, redact)
  if (call.route.sessionValues.length === 0 || headerIn(headers, SESSION_HEADER) === undefined) return undefined
  // The answer waits, so that the caller's next request finds the values on any replica.
  return (answer) => keepValues(call, headers, records).then(() => answer)
}

/** Step four: sends the call upstream, and its answer back. Only a call without effects is ever sent twice. */
export async function forward(
  call: Call,
  connections: Connections,
  deps: ForwardDependencies,
  retries: Retries = {},
): Promise<void> {
  const { context, reply, route, credential } = call
  const request = reply.request.raw
  let body: AsyncIterable<Buffer> | Buffer | undefined = bodyOf(
    call,
    deps.limits.bodyIdleTimeout,
    Infinity,
    () => connection.socket,
  )
  const isRepeatable = !body && (context.method === 'GET' || context.method === 'HEAD')
  const outgoing: Outgoing = {
    method: context.method,
    origin: connections.origin,
    seenOrigin: route.preserveHost ? context.site.origin : undefined,
    path: (route.basePath + call.rest || '/') + context.query,
    headers: callersHeaders(request.rawHeaders, context, route),
    tokenHeader: route.tokenHeader,
    async readBody(largest) {
      const chunks = bodyOf(call, deps.limits.bodyIdleTimeout, largest)
      body = chunks && (await buffer(chunks))
      return body ?? Buffer.alloc(0)
    },
  }
  addRouteHeaders(outgoing.headers, call, deps.isOwnCookie)
  addForwardingHeaders(outgoing.headers, call)
  if (deps.amend) await deps.amend(call, outgoing)
  await credential?.sign(outgoing)
  if (request.socket.destroyed) return

  let answeredWith: number | undefined
  const span = deps.tracer?.callUpstream(context.id, outgoing)
  if (span) {
    setHeader(outgoing.headers, 'traceparent', span.traceparent)
    // W3C Trace Context, 3.3: it means nothing without the traceparent that it came with.
    if (!span.isCallersTrace) removeHeaders(outgoing.headers, (name) => name === 'tracestate')
    // A caller who leaves is no error.
    reply.raw.on('close', () => span.end(answeredWith))
  }
  const kept = retries.connection ? undefined : connections.takeIdle()
  const connection: Connection = kept ?? connections.open()
  const { client } = connection
  const again = (next: Call, retry: Retries) =>
    forward(next, connections, deps, { ...retries, ...retry }).catch((error) => reply.send(error))

  context.isEndless = isEventSource(context)
  const relay = new Relay(
    call,
    connection,
    {
      finished() {
        span?.end(answeredWith)
        if (body && !request.readableEnded) client.destroy(() => {})
        else connections.give(connection)
      },
      wasCut(error) {
        context.code = 'upstream_cut'
        span?.end(answeredWith, { error: context.code })
        deps.log.warn(
          { requestId: context.id, code: context.code, route: route.path, reason: reasonOf(error) },
          'a request failed',
        )
      },
      failed(error: Error & { code?: string }) {
        span?.end(answeredWith, answeredWith ? {} : { error: error.code ?? error.name })
        if (kept && isRepeatable && CLOSED_UNDER_US.has(error.code ?? '')) again(call, { connection: true })
        // An EventSource gives up on any error status, and reconnects after a cut.
        else if (isEventSource(context) && error.code === 'UND_ERR_HEADERS_TIMEOUT') cut(reply.hijack().raw)
        else reply.send(toProblem(error))
      },
      answered(status, headers) {
        answeredWith = status
        if (status === 101) span?.end(status)
        credential?.acceptNonce?.(headerIn(headers, 'dpop-nonce'))
        if (status === 401 || status === 403) logRejection(call, status, headers, deps.log)
        advise(call, outgoing.path, status, headers, deps.log)
        return reviewOf(call, status, headers, deps, retries, isRepeatable ? again : undefined)
      },
    },
    deps,
  )

  const options: Dispatcher.DispatchOptions & { servername?: string } = {
    method: outgoing.method,
    path: outgoing.path,
    headers: outgoing.headers,
    // undici takes any async iterable, though its types do not say so.
    body: body as Readable | undefined,
    upgrade: isHandshake(request) ? 'websocket' : undefined,
    servername: connections.servername,
    headersTimeout: isEventSource(context) ? Math.max(route.timeout, LONGEST_QUIET_MS) : route.timeout,
    blocking: false,
  }
  client.dispatch(options, relay)
}
