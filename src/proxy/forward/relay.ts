import type { ServerResponse } from 'node:http'
import { type Duplex, PassThrough, type Readable, type Writable } from 'node:stream'
import type { Dispatcher } from 'undici'
import type { Problem } from '../../base/problem.ts'
import { headerIn } from '../../http/header-list.ts'
import { free, isFreeable } from '../../http/large-chunks.ts'
import { wasReset } from '../../http/outgoing-socket.ts'
import { corkForTurn } from '../../http/response/cork.ts'
import { cut } from '../../http/response/cut.ts'
import { writeHead } from '../../http/response/head.ts'
import type { OpenCall } from '../admit/open-calls.ts'
import type { Call } from '../call.ts'
import type { Connection } from './connections.ts'
import type { ForwardDependencies } from './dependencies.ts'
import { responseHeaders } from './response-headers.ts'
import { tunnel } from './tunnel.ts'

type Controller = Dispatcher.DispatchController

/** An upstream's answer that has been held back. */
export interface HeldAnswer {
  headers: string[]
  body: Readable
}

/** Gives what the caller gets in the end. Nothing drops the answer, and a rejection replaces it. */
export type Review = (answer: HeldAnswer) => Promise<HeldAnswer | undefined>

/** What becomes of one attempt. The forwarder decides, and the relay carries out. */
export interface Attempt {
  /** An answer has begun. With a review, it is held back. */
  answered(status: number, headers: string[]): Review | undefined
  /** The caller has had no answer. */
  failed(error: Error): void
  /** The upstream broke off an answer that the caller had begun to get. */
  wasCut(error: Error): void
  /** The connection has done its work and is sound. */
  finished(): void
}

/** In their order and spelling, which the parsed form loses. */
const headersOf = ({ rawHeaders }: Controller) => (rawHeaders as Buffer[]).map((part) => part.toString('latin1'))

/** Streams one upstream answer from undici's dispatcher straight into the response. */
export class Relay implements Dispatcher.DispatchHandler, OpenCall {
  readonly call: Call
  slot: number | undefined
  readonly #attempt: Attempt
  readonly #deps: ForwardDependencies
  readonly #response: ServerResponse
  /** Absent once it has done its work, or has been let go. */
  #connection: Connection | undefined
  /** Where the body goes: the response, or a buffer while the answer is held back. */
  #sink: Writable
  #headers: string[] = []
  #bytesToCome = Number.NaN
  #isOver = false

  constructor(call: Call, connection: Connection, attempt: Attempt, deps: ForwardDependencies) {
    this.call = call
    this.#connection = connection
    this.#attempt = attempt
    this.#deps = deps
    this.#response = call.reply.raw.on('close', () => this.#stop())
    this.#sink = this.#response
    deps.openCalls.add(this)
  }

  close(refusal?: Problem): void {
    if (refusal && !this.#response.headersSent) this.#fail(refusal)
    else cut(this.#response)
  }

  onRequestStart(): void {}

  onResponseStart(controller: Controller, status: number, _parsed: unknown, statusText = ''): void {
    if (status < 200 || this.#isOver) return
    this.#headers = headersOf(controller)
    this.#bytesToCome = Number(headerIn(this.#headers, 'content-length'))
    const review = this.#attempt.answered(status, this.#headers)
    if (review) this.#holdBack(status, statusText, review).catch((error) => this.#fail(error))
    else this.#begin(status, statusText, this.#headers)
    // undici takes the length that a 304 may state for a body that went missing.
    if (status === 304 || status === 204) this.#sink.end()
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#isOver) return
    this.#bytesToCome -= chunk.length
    const mayFree = this.#sink === this.#response && isFreeable(chunk)
    const hasRoom = this.#sink.write(chunk, mayFree ? (error) => error || free(chunk) : undefined)
    // Paused on the last byte, undici has not yet seen the answer end, and takes a closed connection for a cut.
    if (hasRoom || this.#bytesToCome === 0) return
    controller.pause()
    this.#sink.once('drain', () => controller.resume())
  }

  onResponseEnd(controller: Controller): void {
    if (this.#isOver) return
    if (this.#endedInReset())
      return void this.onResponseError(controller, new Error('the upstream reset the connection in its answer'))
    this.#connection = undefined
    corkForTurn(this.#response, () => this.#sink.end())
    this.#attempt.finished()
  }

  onResponseError(_controller: Controller, error: Error): void {
    if (this.#sink.writableEnded) return
    // A review may yet drop this answer and try again, so it has the first word.
    if (this.#sink === this.#response) this.#fail(error)
    else this.#sink.destroy(error)
  }

  onRequestUpgrade(controller: Controller, _status: number, _parsed: unknown, socket: Duplex): void {
    this.#attempt.answered(101, [])
    this.#connection?.client.close(() => {})
    this.#connection = undefined
    this.#stop()
    tunnel(this.call, headersOf(controller), socket, this.#deps)
  }

  async #holdBack(status: number, statusText: string, review: Review): Promise<void> {
    const body = new PassThrough().on('error', () => {})
    this.#sink = body
    const answer = await review({ headers: this.#headers, body })
    if (!answer || this.#isOver) return this.#stop()
    if (answer.body.errored) throw answer.body.errored
    this.#begin(status, statusText, answer.headers)
    answer.body.on('error', (error) => this.#fail(error)).pipe(this.#response)
  }

  #begin(status: number, statusText: string, raw: string[]): void {
    const { reply, context } = this.call
    const response = this.#response
    const headers = responseHeaders(status, raw, this.call, this.#deps)
    writeHead(response, status, /^[ -~]*$/.test(statusText) ? statusText : undefined, headers)
    reply.hijack()
    // Most answers arrive whole in one read. This is for the rest.
    corkForTurn(response, () => {
      if (!this.#connection || response.writableEnded) return
      response.flushHeaders()
      context.isEndless = headerIn(headers, 'content-type')?.startsWith('text/event-stream') ?? false
      this.#deps.openCalls.add(this)
    })
  }

  /** An answer with no length ends when its connection does, and undici takes a reset for such an end. */
  #endedInReset(): boolean {
    const socket = this.#connection?.socket
    if (!socket?.readableEnded || !wasReset(socket)) return false
    const isChunked = headerIn(this.#headers, 'transfer-encoding')?.toLowerCase().includes('chunked')
    return !isChunked && Number.isNaN(this.#bytesToCome)
  }

  #fail(error: Error): void {
    if (this.#isOver) return
    this.#stop()
    if (!this.#response.headersSent) return void this.#attempt.failed(error)
    this.#attempt.wasCut(error)
    // What has been written gets its turn on the wire first.
    this.#response.flushHeaders()
    setImmediate(cut, this.#response)
  }

  /** Lets go of the upstream, which cancels whatever it was still doing for this call. */
  #stop(): void {
    const connection = this.#connection
    this.#isOver = true
    this.#connection = undefined
    this.#deps.openCalls.delete(this)
    if (connection) process.nextTick(() => connection.client.destroy(() => {}))
  }
}
