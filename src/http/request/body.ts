import type { IncomingMessage, ServerResponse } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { Problem } from '../../base/problem.ts'

export const hasBody = ({ headers }: Pick<IncomingMessage, 'headers'>): boolean =>
  headers['transfer-encoding'] !== undefined || (headers['content-length'] ?? '0') !== '0'

const tooLarge = (limit: number) =>
  new Problem('body_too_large', `The body is larger than the ${limit} bytes allowed here. Send less.`)

const stalled = () =>
  new Problem('bad_request', 'The body stopped arriving. Send it again.', {
    status: 408,
    headers: { connection: 'close' },
  })

/** Waits for more of a body. Node's own iterator, with a time limit around it, takes 6% longer over an upload. */
class BodyReader {
  readonly #request: IncomingMessage
  readonly #timer: NodeJS.Timeout
  #waiting: { resolve(hasEnded: boolean): void; reject(problem: Problem): void } | undefined

  constructor(request: IncomingMessage, idleMs: number) {
    this.#request = request.on('readable', this.#onReadable).on('end', this.#settle).on('close', this.#settle)
    this.#timer = setTimeout(() => this.#waiting?.reject(stalled()), idleMs)
  }

  hasEnded(): Promise<boolean> {
    this.#timer.refresh()
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject }
      this.#settle()
    })
  }

  /** What is left is read and dropped: closing on unread bytes resets the connection, and loses the answer. */
  stop(): void {
    clearTimeout(this.#timer)
    this.#request.off('readable', this.#onReadable).off('end', this.#settle).off('close', this.#settle)
    process.nextTick(() => this.#request.resume())
  }

  readonly #onReadable = () => this.#waiting?.resolve(false)

  readonly #settle = () => {
    if (this.#request.readableEnded) this.#waiting?.resolve(true)
    // The caller has left. That is no fault of the gateway's, and nobody will read this.
    else if (this.#request.destroyed)
      this.#waiting?.reject(new Problem('bad_request', 'The body was cut short. Send it again.'))
  }
}

/** Refuses a body that says it is too large, before any of it is read. */
export function refuseOversize({ headers }: IncomingMessage, limit: number): void {
  if (Number(headers['content-length']) > limit) throw tooLarge(limit)
}

/**
 * A request's body, counted as it streams. Leaving early does not destroy the request,
 * because the caller's socket must live to carry the answer.
 */
export async function* chunksOf(
  request: IncomingMessage,
  response: ServerResponse,
  limit: number,
  idleMs: number,
  beforeWrite?: (chunk: Buffer) => void,
): AsyncGenerator<Buffer> {
  // The caller is asked for its body only now, when it has been admitted.
  if (request.headers.expect !== undefined && request.httpVersion === '1.1') response.writeContinue()
  const reader = new BodyReader(request, idleMs)
  let size = 0
  try {
    for (;;) {
      const chunk: Buffer | null = request.read()
      if (chunk === null) {
        if (await reader.hasEnded()) return
        continue
      }
      size += chunk.length
      if (size > limit) throw tooLarge(limit)
      beforeWrite?.(chunk)
      yield chunk
    }
  } finally {
    reader.stop()
  }
}

const SMALL_BODY_BYTES = 128 * 1024
const SMALL_BODY_IDLE_MS = 10_000

/** The body of a call to one of the gateway's own endpoints. */
export async function readSmallBody(request: IncomingMessage, response: ServerResponse): Promise<string> {
  refuseOversize(request, SMALL_BODY_BYTES)
  return (await buffer(chunksOf(request, response, SMALL_BODY_BYTES, SMALL_BODY_IDLE_MS))).toString()
}
