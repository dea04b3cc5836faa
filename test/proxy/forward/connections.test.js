import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { startWorld } from '../../support/gateway.js'
import { open, send, sendRaw } from '../../support/http.js'
import { freePort } from '../../support/ports.js'
import { openSocket, serveSockets, serveStreams } from '../../support/streams.js'
import { sleep, until } from '../../support/wait.js'

const MB = 2 ** 20
const TOKEN = 'an-admin-token-for-tests'
/** An upstream that writes its own bytes. */
const raw = createServer((socket) => socket.on('error', () => {}).once('data', () => raw.answer(socket)))
await once(raw.listen(0, '127.0.0.1'), 'listening')
t.teardown(() => raw.close())

const adminPort = await freePort()
const world = await startWorld(t, {
  processes: true,
  routes: ({ upstream }) => [
    { path: '/open', upstream: upstream.url, auth: 'none' },
    { path: '/raw', upstream: `http://127.0.0.1:${raw.address().port}`, auth: 'none' },
  ],
})
const { origin, port, upstream } = world
const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n${more}\r\n`
/** From Node 24 on, a reset is also reported on the request. */
const responseTo = async (url) =>
  (
    await once(
      open(url)
        .on('error', () => {})
        .end(),
      'response',
    )
  )[0]

t.test('a caller who reads nothing is cut after sendIdleTimeout, and the upstream is let go', async (t) => {
  const { url } = await world.replica({ settings: { limits: { sendIdleTimeout: '1s' } } })
  let isClosed = false
  upstream.handle = (_request, response) => response.on('close', () => (isClosed = true)).write(Buffer.alloc(30 * MB))
  const response = await responseTo(`${url}/open`)
  await until(() => isClosed)
  await t.rejects(buffer(response))

  const streams = serveStreams(upstream)
  const quiet = await responseTo(`${url}/open/events`)
  await sleep(2000)
  streams[0].end('still here')
  t.equal(String(await buffer(quiet)), 'still here', 'a quiet stream is not a caller who reads nothing')
})

t.test('pipelined streams leave no upstream connection behind', async (t) => {
  const streams = serveStreams(upstream)
  const socket = connect(port, '127.0.0.1')
  socket.write(get('/open/events').repeat(3))
  await once(socket, 'data')
  await sleep(200)
  socket.destroy()
  t.ok(await until(() => streams.length > 0 && streams.every((stream) => stream.closed), 10_000))
  const text = await sendRaw(port, get('/open/1') + get('/open/2') + get('/open/3', 'Connection: close\r\n'))
  t.same(text.match(/"url":"\/\d"/g), ['"url":"/1"', '"url":"/2"', '"url":"/3"'])
})

t.test("an upstream's early 413 reaches a caller who is still uploading", async (t) => {
  raw.answer = (socket) => {
    socket.pause().write('HTTP/1.1 413 Too Large\r\nconnection: close\r\ncontent-length: 3\r\n\r\nbig')
    socket.destroy()
  }
  const body = Buffer.alloc(50 * MB)
  for (let round = 0; round < 10; round++)
    t.has(await send(`${origin}/raw`, { method: 'PUT', body }), { status: 413, text: 'big' })
})

t.test('a stalled caller gets the whole download after the upstream has closed', async (t) => {
  const { origin, port } = await startWorld(t, { routes: world.routes })
  // The system's buffers take an amount that nobody can foretell. A corked socket stalls at a known byte.
  let caller
  function stall({ socket }) {
    if (socket.localPort !== port) return
    caller = socket
    caller.cork()
  }
  subscribe('http.server.request.start', stall)
  t.teardown(() => unsubscribe('http.server.request.start', stall))
  const part = Buffer.alloc(30_000)
  raw.answer = async (socket) => {
    socket.write(`HTTP/1.1 200 OK\r\ncontent-length: ${3 * part.length}\r\n\r\n`)
    for (const write of ['write', 'write', 'end']) await sleep(100).then(() => socket[write](part))
    await sleep(200)
    // The caller takes the first part, and stalls again with the last byte in the gateway's hands.
    caller.uncork()
    caller.cork()
    await sleep(200)
    caller.uncork()
  }
  t.equal((await buffer(await responseTo(`${origin}/raw`))).length, 3 * part.length)
})

t.test('a stalled WebSocket caller gets the last message and the close code', async (t) => {
  serveSockets(upstream).on('connection', (socket) =>
    socket.once('message', () => {
      socket.send(Buffer.alloc(MB))
      socket.send('last')
      socket.close(4000, 'done')
      socket._socket.end()
    }),
  )
  const socket = await openSocket(`${origin}/open`)
  let last
  socket.on('message', (data) => (last = data)).pause()
  socket.send('go')
  await sleep(3000)
  socket.ping()
  await sleep(200)
  socket.resume()
  t.same([await socket.closed, String(last)], [[4000, 'done'], 'last'])
})

t.test('an answer with no length is whole after a close, and visibly cut after a reset', async (t) => {
  const head = 'HTTP/1.1 200 OK\r\n\r\npart'
  raw.answer = (socket) => socket.end(head)
  t.equal((await send(`${origin}/raw`)).text, 'part')
  for (const pause of [0, 100]) {
    raw.answer = (socket) => socket.write(head, () => setTimeout(() => socket.resetAndDestroy(), pause))
    t.match(await send(`${origin}/raw`).then(({ status }) => String(status), String), /aborted|502/)
  }
})

t.test('a reset is seen also where it arrives together with the last bytes', async (t) => {
  raw.answer = async (socket) => {
    world.gateway.signal('SIGSTOP')
    await sleep(100)
    await new Promise((written) => socket.write('HTTP/1.1 200 OK\r\n\r\npart', written))
    await once(socket.resetAndDestroy(), 'close')
    world.gateway.signal('SIGCONT')
  }
  await t.rejects(send(`${origin}/raw`), /aborted/)
})

t.test('an unasked 100 Continue is no error', async (t) => {
  raw.answer = (socket) =>
    socket.end('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 201 Created\r\nconnection: close\r\ncontent-length: 2\r\n\r\nok')
  t.has(await send(`${origin}/raw`, { method: 'POST', body: 'x' }), { status: 201, text: 'ok' })
})

t.test('an absolute-form target is served, and two hosts are refused', async (t) => {
  upstream.handle = undefined
  const close = 'Connection: close\r\n'
  t.match(await sendRaw(port, get(`${origin}/open/a?b`, close)), /^HTTP\/1.1 200.*"url":"\/a\?b"/s)
  t.match(await sendRaw(port, get(`${origin}/bff/user`, close)), /^HTTP\/1.1 401/)
  t.match(await sendRaw(port, get('/open', `Host: other.example\r\n${close}`)), /^HTTP\/1.1 400/)
  t.match(await sendRaw(port, get(`http://user@127.0.0.1:${port}/open`, close)), /^HTTP\/1.1 400/)
})

t.test('an aborted body and a DELETE with a JSON type and no body are not errors', async (t) => {
  const gateway = await world.replica({ settings: { admin: { port: adminPort, token: TOKEN } } })
  const socket = connect(gateway.port, '127.0.0.1')
  socket.write('POST /bff/backchannel-logout HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\nlogout_token=')
  await sleep(200)
  socket.destroy()
  await gateway.prints(/backchannel-logout/)
  const headers = { authorization: `Bearer ${TOKEN}`, 'content-type': 'application/json' }
  t.equal((await send(`http://127.0.0.1:${adminPort}/sessions?sub=x`, { method: 'DELETE', headers })).status, 200)
  t.notMatch(gateway.output, /"level":"error"/)
})
