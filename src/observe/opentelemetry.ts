// The tracer, on OpenTelemetry's SDK, which reads the OTEL_ variables itself.

import { AsyncLocalStorage } from 'node:async_hooks'
import {
  type Attributes,
  type Context,
  defaultTextMapGetter,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api'
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core'
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources'
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { reasonOf } from '../base/problem.ts'
import { within } from '../base/time.ts'
import { VERSION } from '../base/version.ts'
import type { Log } from './log.ts'
import type { Tracer } from './tracing.ts'

const FLUSH_MS = 3000
const KNOWN_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'QUERY', 'TRACE'])

const methodAttributes = (method: string): Attributes =>
  KNOWN_METHODS.has(method)
    ? { 'http.request.method': method }
    : { 'http.request.method': '_OTHER', 'http.request.method_original': method }
const spanNameOf = (method: string) => (KNOWN_METHODS.has(method) ? method : 'HTTP')
const under = (parent: Span | undefined) => (parent ? trace.setSpan(ROOT_CONTEXT, parent) : ROOT_CONTEXT)

/** By the HTTP conventions, a 4xx is an error to a client and not to a server. */
function finish(span: Span, status: number | undefined, leastError: number, error?: string): void {
  if (!span.isRecording()) return
  if (status) span.setAttribute('http.response.status_code', status)
  if (error || (status ?? 0) >= leastError)
    span.setAttribute('error.type', error ?? String(status)).setStatus({ code: SpanStatusCode.ERROR })
  span.end()
}

function clientAttributes(url: string): Attributes {
  const { origin, pathname, hostname, port, protocol } = new URL(url)
  return {
    'url.full': origin + pathname,
    'server.address': hostname,
    'server.port': Number(port || (protocol === 'https:' ? 443 : 80)),
  }
}

/** Follows the parent span through promises. That slows every promise down, so it is on only while some work needs it. */
class Parents {
  readonly #storage = new AsyncLocalStorage<Span | undefined>()
  #running = 0

  get current(): Span | undefined {
    return this.#storage.getStore()
  }

  run<T>(parent: Span | undefined, work: () => T, onEnd: (hasFailed: boolean) => void): T {
    const end = (hasFailed: boolean) => {
      onEnd(hasFailed)
      if (--this.#running === 0) this.#storage.disable()
    }
    this.#running++
    try {
      const result = this.#storage.run(parent, work)
      Promise.resolve(result).then(
        () => end(false),
        () => end(true),
      )
      return result
    } catch (error) {
      end(true)
      throw error
    }
  }
}

async function createProvider(isJson: boolean): Promise<BasicTracerProvider> {
  const { OTLPTraceExporter } = await (isJson
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'))
  const resource = defaultResource()
    .merge(resourceFromAttributes({ 'service.name': 'coatcheck', 'service.version': VERSION }))
    .merge(detectResources({ detectors: [envDetector] }))
  return new BasicTracerProvider({ resource, spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())] })
}

export async function createTracer(isJson: boolean, log: Log): Promise<Tracer> {
  setGlobalErrorHandler((error) => log.warn({ reason: reasonOf(error) }, 'spans could not be exported'))
  const provider = await createProvider(isJson)
  const spans = provider.getTracer('coatcheck', VERSION)
  const propagator = new W3CTraceContextPropagator()
  const serving = new Map<unknown, Span>()
  const continued = new WeakSet<Span>()
  const parents = new Parents()

  const startSpan = (method: string, kind: SpanKind, parent: Context) =>
    spans.startSpan(spanNameOf(method), { kind, attributes: methodAttributes(method) }, parent)

  function startClientSpan(parent: Span | undefined, method: string, url: string): Span {
    const span = startSpan(method, SpanKind.CLIENT, under(parent))
    return span.isRecording() ? span.setAttributes(clientAttributes(url)) : span
  }

  return {
    serve({ id, method, path, headers, site, from }) {
      const caller = headers.traceparent
        ? propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter)
        : ROOT_CONTEXT
      const span = startSpan(method, SpanKind.SERVER, caller)
      serving.set(id, span)
      if (trace.getSpanContext(caller)) continued.add(span)
      return {
        end(status, { route, error } = {}) {
          if (serving.get(id) === span) serving.delete(id)
          if (!span.isRecording()) return
          if (route) span.updateName(`${spanNameOf(method)} ${route}`)
          span.setAttributes({
            'http.route': route,
            'url.path': site.basePath + path,
            'url.scheme': site.secure ? 'https' : 'http',
            'server.address': site.hostname,
            'client.address': from.address,
            'coatcheck.request_id': id,
          })
          finish(span, status, 500, error)
        },
      }
    },
    callUpstream(requestId, { method, origin, path }) {
      const parent = serving.get(requestId)
      if (!parent) return undefined
      // Under a trace that is not recorded, one span id is as good as another.
      const span = parent.isRecording() ? startClientSpan(parent, method, origin + path) : parent
      const { traceId, spanId, traceFlags } = span.spanContext()
      return {
        traceparent: `00-${traceId}-${spanId}-0${traceFlags & 1}`,
        isCallersTrace: continued.has(parent),
        end: (status, more) => span === parent || finish(span, status, 400, more?.error),
      }
    },
    callProvider(method, url) {
      const span = startClientSpan(parents.current, method, url)
      return { end: (status, more) => finish(span, status, 400, more?.error) }
    },
    during(requestId, name, work) {
      const parent = parents.current ?? serving.get(requestId)
      const span = name === undefined ? undefined : spans.startSpan(name, {}, under(parent))
      return parents.run(span ?? parent, work, (hasFailed) => {
        if (hasFailed) span?.setStatus({ code: SpanStatusCode.ERROR })
        span?.end()
      })
    },
    traceIdOf: (requestId) => (serving.get(requestId) ?? parents.current)?.spanContext().traceId,
    stop: () => within(FLUSH_MS, provider.shutdown(), () => {}).catch(() => {}),
  }
}
