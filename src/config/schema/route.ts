import { statSync } from 'node:fs'
import { METHODS } from 'node:http'
import { resolve } from 'node:path'
import { z } from 'zod'
import { attempt } from '../../base/attempt.ts'
import { isObject } from '../../base/json.ts'
import { allowSchema } from './allow.ts'
import { awsSchema, INERT_HEADERS } from './aws.ts'
import { parameterName } from './client.ts'
import * as f from './fields.ts'

export const PROXIED_METHODS = METHODS.filter((method) => method !== 'TRACE' && method !== 'CONNECT')

export const routePath = f.field(
  'path',
  'a path such as /api/orders: plain segments, with no wildcard, query or escape',
  (value) => {
    const trimmed = value.trim().replace(/(?<=[^/]|^\/)\/+$/, '')
    return /^\/$|^(\/[\w~.@:+,=$!&-]*[\w~@:+,=$!&-])+$/.test(trimmed) && !trimmed.includes('/:') ? trimmed : undefined
  },
)

export const isOwnPath = (path: string): boolean => /^\/(bff(\/|$)|healthz$|readyz$)/.test(path)

export const method = f.field('method', 'an HTTP method other than TRACE and CONNECT', (value) =>
  PROXIED_METHODS.find((known) => known === value.toUpperCase()),
)

const kindAt = (path: string) => attempt(() => (statSync(path).isDirectory() ? 'folder' : 'file'))

const staticPath = (folder: string) =>
  f.field(
    'path',
    `a folder that exists, or a file. A relative path starts at ${folder}`,
    (value) => kindAt(resolve(folder, value)) && resolve(folder, value),
  )

const separator = f.matching(/^ ?[ ,;|:+] ?$/, 'one of , ; | : + or a space, in quotes')

/** A claim's name, or a section that also says how to join a list. */
export const claimHeader = z
  .preprocess(
    (value) => (isObject(value) ? value : { claim: value }),
    f.section({ claim: f.text, join: separator.optional() }),
  )
  .meta({ kind: 'text, or a section' })

const bearerSchema = f.section({
  audience: f
    .list(f.text)
    .refine((all) => all.length > 0, 'is empty. Name your API')
    .meta({ kind: 'list of text' })
    .describe("Also admit the provider's own access tokens, if they are for one of these."),
  scopes: f.list(f.text).prefault([]).describe('Such a token must have all of these.'),
  introspect: f.flag
    .prefault(false)
    .describe('Ask the provider about tokens that are not JWTs, or that name no audience or user.'),
  requireType: f.flag
    .prefault(false)
    .describe('Take a JWT only if its `typ` is `at+jwt` (RFC 9068), which no ID token has.'),
})

/** `unix:/run/app.sock:/v1` is a socket and, after the colon, the upstream's path. */
function addressOf(upstream: URL | undefined): { upstream?: URL; socketPath?: string } {
  if (upstream?.protocol !== 'unix:') return { upstream }
  const [socketPath, path = '/'] = upstream.pathname.split(':')
  return { upstream: new URL(`http://localhost${path}`), socketPath }
}

export const auth = f.choice('required', 'optional', 'none')
export const credential = f.choice(
  'user',
  'id',
  'app',
  'user-or-app',
  'exchange',
  'on-behalf-of',
  'link',
  'aws',
  'none',
)

const exchangeSchema = f.section({
  grantType: f.text.optional().describe("Default: RFC 8693's."),
  tokenParameter: parameterName.prefault('subject_token').describe("The parameter that carries the user's token."),
  parameters: f
    .map(parameterName, f.text)
    .prefault({})
    .describe('More parameters. `{session.NAME}` stands for a session value.'),
})

const stepUpSchema = f
  .section({
    acr: f.list(f.text).prefault([]).describe('The sign-in must have one of these `acr` values.'),
    maxAge: f.duration.optional().describe('The sign-in must be no older than this.'),
  })
  .refine(({ acr, maxAge }) => acr.length > 0 || maxAge !== undefined, 'asks for nothing. Give acr or maxAge')

export const routeSchema = (folder: string) =>
  f
    .section({
      path: routePath.describe('The prefix that this route takes. The longest wins, on whole segments.'),
      exact: f.flag.prefault(false).describe('Take this path alone. It wins over a prefix route with the same path.'),
      hosts: f
        .list(f.hostName)
        .optional()
        .describe('Host names of `publicUrl` on which this route holds. Default: all.'),
      upstream: f.upstreamUrl
        .optional()
        .describe(
          "Where calls go. Its path replaces the route's prefix. A socket is `unix:/run/app.sock`, or with a path `unix:/run/app.sock:/v1`.",
        ),
      static: staticPath(folder)
        .optional()
        .describe('In place of `upstream`: a folder with a single-page app, or one file.'),
      forwardAuth: f.flag
        .prefault(false)
        .describe('In place of `upstream`: a front proxy proxies the call, and asks the gateway first.'),
      app: f.flag
        .prefault(false)
        .describe(
          'The upstream is a whole app. It turns on `page`, `cookies` and `preserveHost`, and makes `timeout` 2m.',
        ),
      mayCall: f
        .list(routePath)
        .optional()
        .describe(
          'The upstream gets a handle, to call the routes with these paths as the user. `[]` opens only `/bff/user`.',
        ),
      auth: auth
        .prefault('required')
        .describe('`optional` sends a token if there is a session. `none` reads no session.'),
      credential: credential.optional().describe('What the upstream receives. `user`, or `none` under `auth: none`.'),
      scopes: f.list(f.text).prefault([]).describe('With `resource` and `audience`: which token this API needs.'),
      resource: f.text.optional().describe('The `resource` parameter (RFC 8707).'),
      audience: f.text.optional().describe('The `audience` parameter.'),
      exchange: exchangeSchema.prefault({}),
      link: f.name.optional().describe('With `credential: link`: which of `links`.'),
      aws: awsSchema.optional(),
      apiTokens: f.flag.prefault(false).describe('Personal API tokens are accepted here.'),
      bearer: bearerSchema.optional(),
      tokenHeader: f.headerName.optional().describe('The bare token goes in this header, and not in `Authorization`.'),
      provider: f.name.optional().describe("Only this provider's users pass, and app tokens come from it."),
      allow: allowSchema.optional(),
      stepUp: stepUpSchema.optional(),
      claimHeaders: f
        .map(f.headerName, claimHeader)
        .prefault({})
        .describe("Header name: claim name, or `{ claim, join }` for a list. The caller's own copy never passes."),
      maxClaimHeaderSize: f.size.prefault('8KB').describe('The largest value of one claim header.'),
      sessionValues: f.list(f.name).prefault([]).describe('Names that the upstream may set with `Coatcheck-Session`.'),
      methods: f.list(method).optional().describe('Default: all but TRACE and CONNECT. GET brings HEAD with it.'),
      page: f.flag.optional().describe('People navigate here. Default: true for `app`, for `static` and for `/`.'),
      keepFragment: f.flag
        .prefault(false)
        .describe(
          "A signed-out navigation gets a small page, not a redirect, so that the URL's fragment survives login.",
        ),
      countAsActivity: f.flag.prefault(true).describe("Calls extend the session's idle time. Turn it off for polling."),
      immutable: f
        .list(f.text)
        .optional()
        .describe(
          'Patterns, such as `assets/*`, for the static files that never change. Default: those with a clear hash.',
        ),
      headers: f.headers
        .prefault({})
        .describe("Fixed request headers. They replace the caller's, and the gateway's own `X-Forwarded-*`."),
      responseHeaders: f.headers.prefault({}).describe("Fixed response headers. They replace the upstream's."),
      cookies: f.flag.optional().describe("The upstream's own cookies pass both ways. Default: as `app`."),
      cookiePaths: f
        .choice('map', 'keep')
        .prefault('map')
        .describe("`map` moves the `Path` of the upstream's cookies under the route. `keep` leaves it."),
      preserveHost: f.flag.optional().describe("Send the public `Host`, not the upstream's. Default: as `app`."),
      passAuthorization: f.flag
        .prefault(false)
        .describe("Pass the caller's own `Authorization`. It needs `tokenHeader`, or no credential."),
      ca: f
        .certificates(folder)
        .optional()
        .describe('A private CA to trust for this upstream, in place of the public ones.'),
      serverName: f.hostName.optional().describe("The name that the upstream's certificate has, if not its address."),
      clientCertificate: f.keyPair(folder, 'that the gateway shows the upstream').optional(),
      timeout: f.timeout
        .optional()
        .describe(
          "From the request's last byte to the response headers. An `EventSource` may wait an hour. Default: 30s, or 2m for `app`.",
        ),
      maxBodySize: f.size.prefault('100MB').describe('The largest request body.'),
      streams: f
        .section({
          closeOnExpiry: f.flag.prefault(false).describe('Close sockets and streams when their token expires.'),
          countAsActivity: f.flag.prefault(false).describe("Their traffic extends the session's idle time."),
        })
        .prefault({}),
    })
    .transform((route) => ({
      ...route,
      ...addressOf(route.upstream),
      isFile: route.static !== undefined && kindAt(route.static) === 'file',
      responseHeaders: { ...(route.aws?.service === 's3' && INERT_HEADERS), ...route.responseHeaders },
      page: route.page ?? (route.app || route.static !== undefined || route.path === '/'),
      cookies: route.cookies ?? route.app,
      preserveHost: route.preserveHost ?? route.app,
      timeout: route.timeout ?? (route.app ? 120_000 : 30_000),
      credential: route.credential ?? (route.auth === 'none' || route.static ? 'none' : 'user'),
    }))

export type RouteSettings = z.output<ReturnType<typeof routeSchema>> & {
  /** The file and line that it was read from. */
  place: string
  /** Set once the routes are in force. */
  id?: string
}

/** A route that is one file has nothing below it. */
export const isExact = ({ exact, isFile }: { exact?: boolean; isFile?: boolean }): boolean => Boolean(exact || isFile)

export function allowedMethodsOf({ methods, static: folder }: { methods?: string[]; static?: string }): Set<string> {
  const listed = folder ? ['GET'] : (methods ?? PROXIED_METHODS)
  return new Set(listed.includes('GET') ? [...listed, 'HEAD'] : listed)
}

export const servesHost = ({ hosts }: { hosts?: string[] }, hostname: string): boolean =>
  hosts?.includes(hostname) ?? true

export const shareAHost = (a: { hosts?: string[] }, b: { hosts?: string[] }): boolean =>
  a.hosts?.some((hostname) => servesHost(b, hostname)) ?? true

export const lendsAppToken = ({ auth, credential }: Pick<RouteSettings, 'auth' | 'credential'>): boolean =>
  auth !== 'required' && (credential === 'app' || credential === 'user-or-app')

export const takesIdToken = ({ credential }: Pick<RouteSettings, 'credential'>): boolean =>
  credential === 'id' || credential === 'aws'
