// What arrives on a connection while a response is still being written to it, or after the last one.
import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { startWorld } from '../support/gateway.js'
import { send } from '../support/http.js'
import { serveStreams } from '../support/streams.js'
import { sleep, until } from '../support/wait.js'

const { origin, port, upstream } = await startWorld(t, {
  processes: true,
  routes: ({ upstream }) => [
    { path: '/open', upstream: upstream.url, auth: 'none' },
    { path: '/api', upstream: upstream.url },
  ],
})
serveStreams(upstream)
const head = (start, ...more) => [`${start} HTTP/1.1`, `Host: 127.0.0.1:${port}`, ...more, '', ''].join('\r\n')

function openRaw(options) {
  const seen = { text: '', error: undefined }
  const socket = connect({ port, host: '127.0.0.1', ...options })
    .on('data', (chunk) => (seen.text += chunk))
    .on('error', (error) => (seen.error = error.code))
  return { socket, seen, closed: new Promise((closed) => socket.on('close', closed)) }
}

const BEHIND_A_STREAM = {
  'a WebSocket handshake': head('GET /open/socket', 'Connection: Upgrade', 'Upgrade: websocket'),
  'a request that is not HTTP': '\x00 nonsense\r\n\r\n',
}

for (const [name, bytes] of Object.entries(BEHIND_A_STREAM)) {
  t.test(`${name} behind an open stream ends the connection, and adds nothing to the stream`, async (t) => {
    const { socket, seen, closed } = openRaw()
    socket.write(head('GET /open/events'))
    await until(() => seen.text.endsWith('\r\n\r\n'))
    const streamSoFar = seen.text
    socket.write(bytes)
    await closed
    t.equal(seen.text, streamSoFar)
    t.equal((await send(`${origin}/open`)).status, 200, 'the gateway serves on')
  })
}

t.test('a refused caller who asked to close may finish sending, and is not reset', async (t) => {
  const part = Buffer.alloc(64 * 1024)
  const { socket, seen, closed } = openRaw({ allowHalfOpen: true })
  socket.write(head('PUT /api', 'Connection: close', `Content-Length: ${3 * part.length}`))
  await once(socket, 'end')
  for (const write of ['write', 'write', 'end']) await sleep(100).then(() => socket[write](part))
  await closed
  t.same({ status: seen.text.split(' ')[1], error: seen.error }, { status: '401', error: undefined })
})
