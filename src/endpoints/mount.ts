import fastifyCookie from '@fastify/cookie'
import type { FastifyInstance } from 'fastify'
import { Problem } from '../base/problem.ts'
import { readRequestContext } from '../http/request/context.ts'
import { readTarget } from '../http/request/target.ts'
import type { Site } from '../http/sites.ts'
import { traced } from '../observe/tracing.ts'
import { noRoute } from '../proxy/match/routes.ts'
import { cookieOptions } from '../session/cookie.ts'
import { ownApiTokens } from './account/api-tokens.ts'
import { linkedAccounts } from './account/links.ts'
import { ownSessions } from './account/sessions.ts'
import { user } from './account/user.ts'
import { clientScript } from './client-script.ts'
import { deviceEndpoints, setUnprovenAside } from './device.ts'
import { health } from './health.ts'
import { loginCallback } from './login/callback.ts'
import { login } from './login/start.ts'
import { logout } from './logout/logout.ts'
import { providerLogout } from './logout/provider-logout.ts'
import type { Services } from './services.ts'
import { registerSessionPlugin } from './session-plugin.ts'

/** A scope for some of the gateway's own endpoints. Its plugins cost a proxied call nothing. */
function scope(
  app: FastifyInstance,
  { settings, tracer }: Services,
  site: Site,
  mount: (own: FastifyInstance) => unknown,
) {
  app.register(async (own) => {
    // These are also the defaults for a cookie that is cleared.
    await own.register(fastifyCookie, { parseOptions: cookieOptions(site, settings.session.sameSite) })
    own.addHook('onRequest', (_request, reply, done) => {
      reply.header('cache-control', 'no-store').header('x-content-type-options', 'nosniff')
      done()
    })
    own.addHook('onRoute', (route) => {
      const { handler } = route
      route.handler = function (request, reply) {
        return traced(tracer, request.context.id, () => handler.call(this, request, reply))
      }
    })
    await mount(own)
  })
}

/** Lets a route be for the sites that name their cookie in one way. An http site and an https one differ in that. */
function addCookieNameConstraint(app: FastifyInstance, { sites, proxies }: Services): void {
  app.addConstraintStrategy({
    name: 'cookieName',
    storage: () => new Map(),
    deriveConstraint: (request) => readRequestContext(request, readTarget('/'), sites, proxies).site.cookieName,
  })
}

export function mountEndpoints(app: FastifyInstance, services: Services, isDraining: () => boolean): void {
  const { sites, deviceBinding } = services
  scope(app, services, sites.first, (own) => {
    health(own, services.store, isDraining)
    clientScript(own)
    user(own, services)
    ownSessions(own, services)
    linkedAccounts(own, services)
    ownApiTokens(own, services)
    providerLogout(own, services)
    if (deviceBinding) deviceEndpoints(own, deviceBinding, services)
  })

  const other = sites.all.find(({ cookieName }) => cookieName !== sites.first.cookieName)
  if (other) addCookieNameConstraint(app, services)
  for (const site of other ? [sites.first, other] : [sites.first]) {
    scope(app, services, site, async (own) => {
      if (site === other)
        own.addHook('onRoute', (route) => void Object.assign(route, { constraints: { cookieName: site.cookieName } }))
      if (deviceBinding) own.addHook('onRequest', ({ context }) => setUnprovenAside(context, deviceBinding, services))
      login(own, services)
      await own.register(async (inner) => {
        const sessionPlugin = await registerSessionPlugin(inner, site, services)
        loginCallback(inner, sessionPlugin, services)
        logout(inner, sessionPlugin, services)
      })
    })
  }

  app.setNotFoundHandler(async ({ url }) => {
    const allow = (['GET', 'POST', 'DELETE'] as const).filter((method) => app.findRoute({ method, url })).join(', ')
    throw allow ? new Problem('method_not_allowed', `This endpoint takes ${allow}.`, { headers: { allow } }) : noRoute()
  })
}
