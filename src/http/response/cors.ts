import type { FastifyReply } from 'fastify'
import { Problem } from '../../base/problem.ts'
import { addVary, pairsOf } from '../header-list.ts'
import type { RequestContext } from '../request/context.ts'

const PREFLIGHT_CACHE_S = '600'

export const isPreflight = ({ method, headers }: RequestContext): boolean =>
  method === 'OPTIONS' && headers.origin !== undefined && headers['access-control-request-method'] !== undefined

export const originRefused = (): Problem =>
  new Problem('csrf_rejected', 'This origin may not call here. List it in allowedOrigins.')

/** CORS with credentials, for `allowedOrigins` only. Headers go in flat lists: name, value, name, value. */
export class Cors {
  readonly #allowed: Set<string>

  constructor(allowedOrigins: string[]) {
    this.#allowed = new Set(allowedOrigins)
  }

  allows({ headers: { origin } }: RequestContext): boolean {
    return origin !== undefined && this.#allowed.has(origin)
  }

  /** Adds what an answer with these headers needs. */
  addTo(headers: string[], context: RequestContext): void {
    if (this.#allowed.size === 0) return
    if (this.allows(context)) {
      // With credentials, `*` exposes nothing, so each header is named.
      const names = new Set(headers.filter((name, index) => index % 2 === 0 && name.toLowerCase() !== 'set-cookie'))
      headers.push(
        'access-control-allow-origin',
        context.headers.origin ?? '',
        'access-control-allow-credentials',
        'true',
      )
      if (names.size > 0) headers.push('access-control-expose-headers', [...names].join(', '))
    }
    addVary(headers, 'Origin')
  }

  addToReply(reply: FastifyReply, context: RequestContext): void {
    if (this.#allowed.size === 0) return
    const headers = Object.entries(reply.getHeaders()).flatMap(([name, value]) => [name, String(value)])
    this.addTo(headers, context)
    for (const [name, value] of pairsOf(headers)) if (/^(vary$|access-control-)/.test(name)) reply.header(name, value)
  }

  preflightHeaders({ headers }: RequestContext): Record<string, string> {
    return {
      'access-control-allow-methods': headers['access-control-request-method'] ?? '',
      'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
      'access-control-max-age': PREFLIGHT_CACHE_S,
      vary: 'Access-Control-Request-Method, Access-Control-Request-Headers',
    }
  }
}
