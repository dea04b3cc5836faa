import type { FastifyPluginAsync, FastifyRequest } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { attempt } from '../base/attempt.ts'
import { reasonOf } from '../base/problem.ts'
import { loadConfiguration } from '../config/load/load.ts'
import type { RouteInput, SettingsInput } from '../config/schema/input-types.ts'
import { isOwnPath } from '../config/schema/route.ts'
import { readTarget } from '../http/request/target.ts'
import { isHealthCheck } from '../http/server/server.ts'
import { routeUpgrades } from '../http/server/upgrade.ts'
import { pathWithin } from '../http/sites.ts'
import { createLog } from '../observe/log.ts'
import { WELL_KNOWN_METADATA } from '../proxy/admit/challenge.ts'
import { applyHook, type OutgoingHook } from '../proxy/forward/outgoing-hook.ts'
import type { SignedInUser } from '../session/user.ts'
import { buildGateway } from './build.ts'
import { type Caller, callerReader } from './embedded-caller.ts'
import { addSession } from './embedded-session.ts'
import { listenBeside } from './listen.ts'

export interface CoatcheckOptions {
  /** The keys of `coatcheck.yaml`. The server's own `listen` counts, and not the one here. */
  settings: SettingsInput
  /** In place of the routes folder. */
  routes?: RouteInput[]
  /** Runs before a session is made. `false` refuses the user, and so does an error. */
  onSignIn?(user: SignedInUser): unknown
  /** Runs after a session has been ended, on the replica that ended it. An expiry is not reported. */
  onSignOut?(ending: { provider: string; sub: string; reason: string }): unknown
  /** Gives headers to set on a proxied request. */
  onUpstreamRequest?: OutgoingHook
  /** Request headers that no caller may send to an upstream, such as those that the hook sets only for some users. */
  reservedHeaders?: string[]
  /** Gives handlers `request.session`, for a signed-in user's own values. */
  session?: boolean
}

declare module 'fastify' {
  interface FastifyRequest {
    readonly coatcheck: Caller
  }
}

const plugin: FastifyPluginAsync<CoatcheckOptions> = async (host, options) => {
  const { onSignIn, onSignOut, onUpstreamRequest, reservedHeaders } = options
  if (host.initialConfig.http2)
    throw new Error('coatcheck speaks HTTP/1.1. Remove http2 from this server, and let a front proxy speak HTTP/2')
  const { settings, routes, warnings } = loadConfiguration({
    cwd: process.cwd(),
    environment: {},
    settings: options.settings ?? {},
    routes: options.routes,
  })
  const log = createLog(settings.log.level, process.stdout)
  for (const warning of warnings) log.warn(warning)
  const gateway = await buildGateway(settings, routes, log, {
    onSignIn,
    reservedHeaders,
    amend: onUpstreamRequest && ((call, outgoing) => applyHook(onUpstreamRequest, call, outgoing)),
  })
  const { services } = gateway
  host.addHook('preClose', async () => gateway.closeEndless())
  host.addHook('onClose', gateway.stop)
  await listenBeside(gateway)

  services.events.on('session_ended', async ({ provider, sub, reason }) => {
    try {
      if (provider && sub) await onSignOut?.({ provider, sub, reason })
    } catch (error) {
      log.error({ reason: reasonOf(error) }, 'onSignOut failed')
    }
  })

  const { callerOf, cookieOf } = callerReader(services)
  host.decorateRequest('coatcheck', {
    getter() {
      return callerOf(this.raw)
    },
  })

  /** The server's own handlers come first, except under /bff and except for a wildcard. */
  function isOurs({ url, is404, routeOptions }: FastifyRequest): boolean {
    const { sites, routes } = services
    const { path: given } = readTarget(url)
    const path = isHealthCheck(given) ? given : pathWithin(sites.first, given)
    if (is404 && given.startsWith(WELL_KNOWN_METADATA)) return true
    if (path === undefined) return false
    if (path.startsWith('/bff/')) return true
    if (!is404 && !routeOptions.url?.endsWith('*')) return false
    // The gateway refuses an ambiguous path in its own words.
    return isOwnPath(path) || (attempt(() => sites.all.some((site) => routes.tableOf(site).match(path))) ?? true)
  }

  // The gateway keeps a Fastify instance of its own, so the server's parsers and error handler cannot alter a proxied call.
  // It takes over after every `onRequest` hook, so that helmet and its kin cover it wherever they are registered.
  host.addHook('preParsing', (request, reply, _payload, done) => {
    if (isOurs(request)) gateway.app.routing(request.raw, reply.hijack().raw)
    done()
  })
  if (options.session)
    await addSession(host, services, async (request) => (isOurs(request) ? undefined : cookieOf(request.raw)))
  // Upgrades can have only one owner.
  host.addHook('onReady', async () => {
    if (host.server.listenerCount('upgrade') === 0) routeUpgrades(host.server)
  })
}

/** Embeds the gateway in a Fastify server. Register it on the root instance. */
export const coatcheck = fastifyPlugin(plugin, { name: 'coatcheck', fastify: '5.x' })
