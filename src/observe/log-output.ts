// Writes log lines to a file descriptor. A log that cannot be written loses lines, and never stops the gateway.
import { writeSync } from 'node:fs'

/** A pipe keeps a write of this size whole, so workers that share one do not cut into each other's lines. */
const ATOMIC_WRITE_BYTES = 4096
const LONGEST_WAIT_MS = 5
/** What is kept for a reader that has fallen behind. */
const LARGEST_BACKLOG_BYTES = 8 * 1024 ** 2
const EXIT_PATIENCE_MS = 1000
const NEWLINE = 0x0a

let linesLost = 0

/** In this process, since it started. */
export const lostLogLines = (): number => linesLost

export const countLostLine = (): void => void linesLost++

export class LogOutput {
  readonly #fd: number
  readonly #timer = setTimeout(() => this.#flush(), LONGEST_WAIT_MS).unref()
  /** Lines that come close together are written at once: a system call for each is most of what a log costs. */
  #lines = ''
  #size = 0
  readonly #backlog: Buffer[] = []
  #backlogSize = 0
  /** Lost lines that the log itself has not mentioned yet. */
  #unreported = 0
  #isInLine = false

  constructor(fd: number) {
    this.#fd = fd
    process.on('exit', () => this.#flushBeforeExit())
  }

  write(line: string): void {
    const bytes = Buffer.byteLength(line)
    if (this.#size + bytes > ATOMIC_WRITE_BYTES) this.#flush()
    if (this.#size === 0) this.#timer.refresh()
    this.#lines += line
    this.#size += bytes
  }

  #flush(): void {
    if (this.#size > 0) this.#enqueue(Buffer.from(this.#lines))
    this.#lines = ''
    this.#size = 0
    while (this.#backlog[0] && this.#writeFirst(this.#backlog[0]));
    if (this.#backlog.length > 0) this.#timer.refresh()
  }

  #enqueue(bytes: Buffer): void {
    if (this.#backlogSize + bytes.length > LARGEST_BACKLOG_BYTES) return void this.#lose(bytes)
    this.#backlog.push(bytes)
    this.#backlogSize += bytes.length
  }

  /** False if the reader is not ready for more. */
  #writeFirst(bytes: Buffer): boolean {
    let done = bytes.length
    try {
      if (this.#unreported > 0 && this.#backlog.length === 1) this.#reportLoss()
      done = writeSync(this.#fd, bytes)
      this.#isInLine = bytes[done - 1] !== NEWLINE
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return false
      this.#lose(bytes)
    }
    this.#backlogSize -= done
    if (done === bytes.length) this.#backlog.shift()
    else this.#backlog[0] = bytes.subarray(done)
    return true
  }

  #lose(bytes: Buffer): void {
    const count = bytes.toString('latin1').split('\n').length - 1
    linesLost += count
    this.#unreported += count
  }

  #reportLoss(): void {
    const line = { level: 'error', time: new Date().toISOString(), lost: this.#unreported, msg: 'log lines were lost' }
    writeSync(this.#fd, `${this.#isInLine ? '\n' : ''}${JSON.stringify(line)}\n`)
    this.#unreported = 0
  }

  #flushBeforeExit(): void {
    const giveUpAt = performance.now() + EXIT_PATIENCE_MS
    for (this.#flush(); this.#backlog.length > 0 && performance.now() < giveUpAt; this.#flush())
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, LONGEST_WAIT_MS)
  }
}
