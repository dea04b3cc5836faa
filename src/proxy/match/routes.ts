import { attempt } from '../../base/attempt.ts'
import { Problem } from '../../base/problem.ts'
import {
  allowedMethodsOf,
  isExact,
  isOwnPath,
  type RouteSettings,
  servesHost,
  takesIdToken,
} from '../../config/schema/route.ts'
import { credentialFor } from '../../credentials/kinds.ts'
import type { CredentialDependencies, CredentialSource } from '../../credentials/shared/credential.ts'
import { foldHeaderName } from '../../http/header-list.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { pathWithin, type Site, type Sites } from '../../http/sites.ts'
import { type Api, namesApi } from '../../provider/tokens/apis.ts'
import { randomId } from '../../store/keyring.ts'
import { Connections, connectionKey } from '../forward/connections.ts'
import { basePathOf, type Match, prefixOf, RouteTable } from './route-table.ts'

/** A route's settings, with all that can be worked out before a request comes. */
export interface Route extends RouteSettings {
  /** Names it in a login's URL. It is the path, unless routes share that. */
  id: string
  /** Names it in a handle. Other routes do not change it. */
  fullName: string
  /** Its name in `Via`. It is random, so that no other gateway or route has it. */
  pseudonym: string
  /** The site's path and then the route's, as a browser sees them. */
  publicPrefix: string
  basePath: string
  /** For `X-Forwarded-Prefix`. Empty where nothing is removed from the path. */
  forwardedPrefix: string
  allowedMethods: Set<string>
  obtainCredential: CredentialSource
  /** Absent where there is no upstream. */
  connections: Connections | undefined
  /** Request headers that the route sets itself, as a flat list. */
  fixedHeaders: string[]
  fixedResponseHeaders: string[]
  claimedHeaders: [header: string, source: RouteSettings['claimHeaders'][string]][]
  /** Their names, and those of every route's claim and token headers, with `-` for what some server takes for one. */
  reservedHeaders: Set<string>
}

function forwardedPrefixOf(route: RouteSettings, publicPrefix: string): string {
  const basePath = basePathOf(route)
  const removed = publicPrefix.endsWith(basePath)
    ? publicPrefix.slice(0, publicPrefix.length - basePath.length)
    : publicPrefix
  return route.headers['x-forwarded-prefix']?.replace(/\/$/, '') ?? removed
}

const fullName = (route: RouteSettings) =>
  [route.path, isExact(route) && 'exact', route.hosts, route.methods].filter(Boolean).join(' ')

/** The APIs whose tokens a user of this provider will need on this site, in an order that every replica agrees on. */
export function apisOf(routes: RouteSettings[], provider: string, site: Site): Api[] {
  const needsConsent = ({ credential }: RouteSettings) => ['user', 'user-or-app', 'on-behalf-of'].includes(credential)
  return routes
    .filter((route) => (route.provider ?? site.provider) === provider && servesHost(route, site.hostname))
    .filter((route) => needsConsent(route) && namesApi(route))
    .sort((a, b) => (fullName(a) < fullName(b) ? -1 : 1))
}

const isServedAt = ({ isListed }: Site, { hosts }: Route) => isListed || !hosts

export const noRoute = (): Problem =>
  new Problem('no_route', 'No route takes this path. Check the address, or add a route file for it.')

/** The routes in force. They are swapped whole, and a request keeps the route that it matched. */
export class Routes {
  all: Route[] = []
  /** An embedding server's, in lower case. They count from the next `load`. */
  reservedHeaders: string[] = []
  /** Those, and every route's claim and token headers: an upstream cannot tell by which route a header came. */
  withheldHeaders: string[] = []
  readonly #deps: CredentialDependencies
  readonly #sites: Sites
  readonly #responseHeaders: Record<string, string>
  #tables = new Map<Site, RouteTable<Route>>()
  #byId = new Map<string, Route>()
  #connections = new Map<string, Connections>()

  constructor(deps: CredentialDependencies, sites: Sites, responseHeaders: Record<string, string>) {
    this.#deps = deps
    this.#sites = sites
    this.#responseHeaders = responseHeaders
  }

  load(routes: RouteSettings[]): void {
    const before = this.#connections
    const after = new Map<string, Connections>()
    function connect(upstream: URL, route: RouteSettings): Connections {
      const key = connectionKey(route)
      const connections = after.get(key) ?? before.get(key) ?? new Connections(upstream, route)
      after.set(key, connections)
      return connections
    }
    const claimed = routes.flatMap((route) => Object.keys(route.claimHeaders).concat(route.tokenHeader ?? []))
    this.withheldHeaders = [...new Set([...claimed, ...this.reservedHeaders])]
    const namesakes = new Map<string, number>()
    for (const { path } of routes) namesakes.set(path, (namesakes.get(path) ?? 0) + 1)

    this.all = routes.map((route) => {
      const publicPrefix = this.#sites.first.basePath + prefixOf(route)
      const id = namesakes.get(route.path) === 1 ? route.path : fullName(route)
      const responseHeaders = { ...this.#responseHeaders, ...route.responseHeaders }
      return {
        ...route,
        id,
        fullName: fullName(route),
        pseudonym: `coatcheck-${randomId(6)}`,
        publicPrefix,
        basePath: basePathOf(route),
        forwardedPrefix: forwardedPrefixOf(route, publicPrefix),
        allowedMethods: allowedMethodsOf(route),
        obtainCredential: credentialFor({ ...route, id }, this.#deps),
        connections: route.upstream && connect(route.upstream, route),
        fixedHeaders: Object.entries(route.headers).flat(),
        reservedHeaders: new Set([...Object.keys(route.headers), ...this.withheldHeaders].map(foldHeaderName)),
        claimedHeaders: Object.entries(route.claimHeaders),
        responseHeaders,
        fixedResponseHeaders: Object.entries(responseHeaders).flat(),
      }
    })
    const tableAt = ({ hostname }: Site) => new RouteTable(this.all.filter((route) => servesHost(route, hostname)))
    this.#tables = new Map(this.#sites.all.map((site) => [site, tableAt(site)]))
    // A path that has a route of its own on some host must not fall to a shorter one.
    this.#tables.set(this.#sites.unlisted, new RouteTable(this.all))
    this.#byId = new Map(this.all.map((route) => [route.id, route]))
    this.#connections = after
    for (const [key, connections] of before) if (!after.has(key)) connections.close()
  }

  tableOf(site: Site): RouteTable<Route> {
    return this.#tables.get(site) ?? new RouteTable([])
  }

  /** Rejects a path that is ambiguous. */
  match(site: Site, path: string, method?: string): Match<Route> | undefined {
    const found = isOwnPath(path) ? undefined : this.tableOf(site).match(path, method)
    return found && isServedAt(site, found.route) ? found : undefined
  }

  servedAt(site: Site): Route[] {
    return this.tableOf(site).routes.filter((route) => isServedAt(site, route))
  }

  find(id: string | null | undefined): Route | undefined {
    return this.#byId.get(id ?? '')
  }

  /** The route that a call to this public path would meet, if there is one and the path is not ambiguous. */
  takerOf(site: Site, publicPath: string, method?: string): Route | undefined {
    return attempt(() => this.match(site, pathWithin(site, publicPath) ?? '', method))?.route
  }

  /** The route whose rules hold for an open call. If a reload has left none, a call that `mayFinish` keeps its own. */
  current(route: Route, { site, path, method }: RequestContext, mayFinish: boolean): Route {
    if (this.find(route.id) === route) return route
    const now = this.takerOf(site, site.basePath + path, method) ?? (mayFinish ? route : undefined)
    if (!now) throw noRoute()
    return now
  }

  /** Whether the site's own path has to end in a slash. An upstream that gets the path unchanged decides that itself. */
  needsSlash(site: Site): boolean {
    return this.takerOf(site, site.basePath)?.basePath !== site.basePath
  }

  /** Whether an unexpired ID token would open something. */
  get takeIdTokens(): boolean {
    return this.all.some(takesIdToken)
  }

  close(): void {
    for (const connections of this.#connections.values()) connections.close()
  }
}
