import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * A TCP relay on loopback, which stands for a network. Change its fields while it runs:
 * - `target` is the port that new connections go to, as when a name moves.
 * - `delay(link)` holds the server's bytes for that many milliseconds. `link.isReplica` marks a replication stream.
 * - `loses(text)` lets that request through, and cuts the connection in place of its answer.
 */
export async function startRelay(t, target) {
  const sockets = new Set()
  const relay = {
    target,
    sockets,
    delay: () => 0,
    loses: () => false,
    isDown: false,
    cut() {
      for (const socket of sockets) socket.destroy()
    },
  }
  const server = createServer({ noDelay: true }, (client) => {
    if (relay.isDown) return void client.destroy()
    const upstream = connect({ port: relay.target, host: '127.0.0.1', noDelay: true })
    const link = { isReplica: false, isDoomed: false }
    let sent = Promise.resolve()
    for (const socket of [client, upstream]) {
      sockets.add(socket.on('error', () => {}))
      socket.on('close', () => sockets.delete(socket) && client.destroy() && upstream.end())
    }
    client.on('data', (chunk) => {
      const text = chunk.toString('latin1')
      link.isReplica ||= text.includes('PSYNC')
      link.isDoomed ||= relay.loses(text)
      upstream.write(chunk)
    })
    upstream.on('data', (chunk) => {
      if (link.isDoomed) return void client.destroy()
      const delay = relay.delay(link)
      const due = delay > 0 && new Promise((resolve) => setTimeout(resolve, delay))
      sent = sent.then(() => due).then(() => void client.write(chunk))
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close() && relay.cut())
  const { port } = server.address()
  return Object.assign(relay, { port, url: `redis://127.0.0.1:${port}` })
}
