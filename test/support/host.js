import { coatcheck } from 'coatcheck'
import Fastify from 'fastify'
import { decodeJwt } from 'jose'
import { SECRET } from './gateway.js'
import { freePort } from './ports.js'
import { startProvider } from './provider.js'
import { startRedis } from './redis.js'
import { startUpstream } from './upstream.js'
import { Visitor } from './visitor.js'

/** A Fastify server that embeds the gateway. `before` and `after` register other plugins around it. */
export async function startHost(t, hooks = {}, { before, after, settings } = {}) {
  const port = await freePort()
  const origin = `http://127.0.0.1:${port}`
  const [provider, upstream, redis] = await Promise.all([startProvider(t, [origin]), startUpstream(t), startRedis(t)])
  const app = Fastify()
  await before?.(app)
  await app.register(coatcheck, {
    settings: {
      publicUrl: origin,
      secret: SECRET,
      provider: provider.settings,
      redis: { url: redis.url },
      log: { level: 'silent' },
      ...settings,
    },
    ...hooks,
    routes: hooks.routes?.(upstream) ?? [{ path: '/api', upstream: upstream.url }],
  })
  await after?.(app, upstream)
  app.get('/api/mine', async (request) => ({ user: (await request.coatcheck.user()) ?? null }))
  app.get('/page', async (request) => ({ user: await request.coatcheck.user({ page: true }) }))
  app.get('/token', async (request) => ({ claims: decodeJwt(await request.coatcheck.token()) }))
  app.get('/unnamed', (request) => request.coatcheck.token({ resource: 'https://other.example' }))
  app.post('/echo', async ({ body }) => body)
  app.get('/*', async () => 'wildcard')
  await app.listen({ port, host: '127.0.0.1' })
  t.teardown(() => app.close())
  return { app, origin, provider, upstream, redis, visitor: new Visitor(origin) }
}
