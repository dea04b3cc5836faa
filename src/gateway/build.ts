import { Server as TlsServer } from 'node:tls'
import Fastify, { type FastifyInstance } from 'fastify'
import type { Registry } from 'prom-client'
import { BackgroundTasks } from '../base/background-tasks.ts'
import { reasonOf } from '../base/problem.ts'
import { sleep, within } from '../base/time.ts'
import { namedProviders } from '../config/hosts.ts'
import type { Configuration } from '../config/load/load.ts'
import type { RouteSettings } from '../config/schema/route.ts'
import type { Settings } from '../config/schema/settings.ts'
import { mountAdmin } from '../endpoints/admin/mount.ts'
import { mountEndpoints } from '../endpoints/mount.ts'
import { resourceMetadata } from '../endpoints/resource-metadata.ts'
import type { Services } from '../endpoints/services.ts'
import { ownCookieTest } from '../http/request/cookies.ts'
import { Cors } from '../http/response/cors.ts'
import { addSiteHooks, directReader } from '../http/server/direct-requests.ts'
import { drain } from '../http/server/drain.ts'
import { addRequestHooks } from '../http/server/hooks.ts'
import { createFastify, leaveBodiesUnparsed, tlsOptionsOf } from '../http/server/server.ts'
import { Events } from '../observe/events.ts'
import type { Log } from '../observe/log.ts'
import { collectMetrics } from '../observe/metrics.ts'
import type { Tracer } from '../observe/tracing.ts'
import { MIX_UP_CURE, mixUpRisk } from '../provider/mix-up.ts'
import { withHandles } from '../proxy/admit/handle-reader.ts'
import { OpenCalls } from '../proxy/admit/open-calls.ts'
import type { ForwardDependencies } from '../proxy/forward/dependencies.ts'
import { type CheckDependencies, mountCheck } from '../proxy/forward-auth/check.ts'
import { originalRequestReader } from '../proxy/forward-auth/original-request.ts'
import { mountProxy } from '../proxy/steps.ts'
import { LONGEST_REFRESH_MS } from '../session/grant.ts'
import { createServices } from './services.ts'

export interface Gateway {
  app: FastifyInstance
  /** Absent unless `admin.port` is set. */
  admin: FastifyInstance | undefined
  /** Absent unless `forwardAuth.port` is set. */
  forwardAuth: FastifyInstance | undefined
  services: Services
  /** Takes the routes, and those of the settings that can change while it runs. */
  reload(configuration: Pick<Configuration, 'settings' | 'routes'>): void
  /** Closes sockets and event streams, which shutdown cannot wait for. */
  closeEndless(): void
  /** Finishes open requests and refreshes, then lets go of everything. */
  stop(): Promise<void>
}

export interface GatewayOptions {
  tracer?: Tracer
  reservedHeaders?: string[]
  onSignIn?: Services['onSignIn']
  amend?: ForwardDependencies['amend']
  /** Where this is one of several workers: takes its metrics, and gives a way to read those of all. */
  shareMetrics?(own: Registry): () => Promise<string>
}

function buildAdmin(services: Services, scrape: () => Promise<string>): FastifyInstance {
  const { settings, log } = services
  const admin = Fastify()
  leaveBodiesUnparsed(admin)
  // The public listener's CORS and fixed headers do not apply, and a scrape is neither logged nor counted.
  const plain = { ...settings, responseHeaders: {}, log: { ...settings.log, requests: false } }
  const events = new Events().on('access_refused', (refusal) => services.events.emit('access_refused', refusal))
  addRequestHooks(admin, { settings: plain, cors: new Cors([]), events, log }, directReader(services))
  mountAdmin(admin, services, scrape)
  return admin
}

function buildForwardAuth(deps: Services & CheckDependencies): FastifyInstance {
  const { settings, sites } = deps
  const app = createFastify({ ...settings, listen: { ...settings.listen, tls: undefined } }, sites.first)
  addRequestHooks(app, deps, withHandles(originalRequestReader(deps), deps, true))
  mountCheck(app, deps)
  return app
}

/** Settings in, a gateway out. It is ready, and not yet listening. */
export async function buildGateway(
  settings: Settings,
  routeSettings: RouteSettings[],
  log: Log,
  options: GatewayOptions = {},
): Promise<Gateway> {
  const backgroundTasks = new BackgroundTasks()
  const services = await createServices(settings, backgroundTasks, log, options.tracer)
  services.onSignIn = options.onSignIn
  const { sites, routes, providers, store, events, tracer } = services
  routes.reservedHeaders = options.reservedHeaders?.map((name) => name.toLowerCase()) ?? []
  routes.load(routeSettings)
  const openCalls = new OpenCalls(services)
  let isDraining = false
  const cors = new Cors(settings.allowedOrigins)
  const app = createFastify(settings, sites.first)
  const metrics =
    settings.admin.port === undefined
      ? undefined
      : collectMetrics(events, {
          providers: providers.all.map(({ name }) => name),
          links: Object.keys(settings.links),
          servers: providers.withLinks.map(({ name }) => name),
          routes: () => routes.all.map(({ path }) => path),
          openStreams: () => openCalls.streams,
          sessions: () => services.census.count(),
        })
  addRequestHooks(app, { ...services, cors }, withHandles(directReader(services), services))
  resourceMetadata(app, services)
  addSiteHooks(app, sites, cors, (site) => routes.needsSlash(site))
  mountEndpoints(app, services, () => isDraining)
  const isOwnCookie = ownCookieTest(settings.session.cookieName)
  const { limits, session } = settings
  const forwarding = { cors, isOwnCookie, openCalls, limits, bindsDevices: session.deviceBinding, amend: options.amend }
  mountProxy(app, { ...services, ...forwarding })
  const admin = metrics && buildAdmin(services, options.shareMetrics?.(metrics) ?? (() => metrics.metrics()))
  const forwardAuth =
    settings.forwardAuth.port === undefined ? undefined : buildForwardAuth({ ...services, cors, isOwnCookie })
  await Promise.all([app.ready(), admin?.ready(), forwardAuth?.ready()])

  for (const { name, discovery } of providers.all) {
    discovery.metadata().catch((error) => {
      if (!isDraining) log.warn({ provider: name, reason: reasonOf(error) }, 'the provider is not usable yet')
    })
  }
  for (const provider of providers.withLinks) {
    const warn = (risk: string | undefined) => risk && provider.warnOnce(`${risk}. ${MIX_UP_CURE}`)
    mixUpRisk(provider, providers.withLinks).then(warn, () => {})
  }

  async function stop(): Promise<void> {
    isDraining = true
    if (app.server.listening) await sleep(settings.shutdown.delay)
    const drained = Promise.all([app, forwardAuth].map((one) => one && drain(one.server, settings.shutdown.timeout)))
    openCalls.closeEndless()
    await drained
    await within(LONGEST_REFRESH_MS, backgroundTasks.finished(), () =>
      log.error('stopping with work undone: a user may have to sign in again, or a token may stay unrevoked'),
    )
    openCalls.stop()
    routes.close()
    await Promise.all([
      app.close(),
      forwardAuth?.close(),
      admin && drain(admin.server, 0).then(() => admin.close()),
      providers.close(),
      store.close(),
      tracer?.stop(),
    ])
  }

  return {
    app,
    admin,
    forwardAuth,
    services,
    closeEndless: () => openCalls.closeEndless(),
    reload(next) {
      const { tls } = next.settings.listen
      if (tls && app.server instanceof TlsServer) app.server.setSecureContext(tlsOptionsOf(tls))
      routes.load(next.routes)
      for (const [name, written] of namedProviders(next.settings)) {
        const provider = providers.find(name)
        if (provider) provider.settings.allow = written?.allow
      }
    },
    stop,
  }
}
