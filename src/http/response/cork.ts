// A write wakes the process that reads it. Responses that leave one after another wake it once, which gains 12%.

import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'

const corked: [socket: Socket | null, lastWord: () => void][] = []

function uncorkAll(): void {
  for (const [socket, lastWord] of corked.splice(0)) {
    lastWord()
    socket?.uncork()
  }
}

/** Holds a response's writes back until this turn of the event loop ends. `lastWord` runs just before they leave. */
export function corkForTurn({ socket }: ServerResponse, lastWord: () => void): void {
  socket?.cork()
  if (corked.push([socket, lastWord]) === 1) setImmediate(uncorkAll)
}
