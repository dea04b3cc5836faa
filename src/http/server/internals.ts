// All that reaches into the undocumented parts of Node's HTTP server. `outgoing-socket.ts` has the same for the client.

import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { pairsOf } from '../header-list.ts'

/** The response that is being written to this socket. */
export const responseOn = (socket: Socket): ServerResponse | null | undefined =>
  (socket as { _httpMessage?: ServerResponse | null })._httpMessage

/** Node calls `destroySoon` after the last answer on a connection. */
export function replaceLastClose(socket: Socket, close: () => void): void {
  socket.destroySoon = close
}

/**
 * For a Node without `shouldUpgradeCallback`, which has stopped parsing at the headers.
 * Without `Upgrade` it reads the same bytes as an ordinary request.
 */
export function serveAsPlainHttp(server: Server, request: IncomingMessage, socket: Socket): void {
  const { method, url, httpVersion, rawHeaders } = request
  const lines = pairsOf(rawHeaders).flatMap(([name, value]) => (/^upgrade$/i.test(name) ? [] : `${name}: ${value}`))
  socket.unshift(Buffer.from([`${method} ${url} HTTP/${httpVersion}`, ...lines, '', ''].join('\r\n'), 'latin1'))
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket)
}
