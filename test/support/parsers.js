// Each parser of our own that meets outside text, and the pieces from which its hard inputs are made.
import fc from 'fast-check'
import { apiTokenIn } from '../../dist/account/api-tokens.js'
import { Findings } from '../../dist/config/findings.js'
import { parseSource } from '../../dist/config/load/document.js'
import { parseDotenv } from '../../dist/config/load/dotenv.js'
import { looksUnexpanded } from '../../dist/config/references.js'
import { routePath } from '../../dist/config/schema/route.js'
import { parseDuration } from '../../dist/config/schema/units.js'
import { splitList } from '../../dist/config/text.js'
import { withoutKeys } from '../../dist/credentials/shared/aws-signature.js'
import { checkReturnUrl } from '../../dist/endpoints/return-url.js'
import { cookiePairs, cookieValues, ownCookieTest } from '../../dist/http/request/cookies.js'
import { forwardedHost, Proxies } from '../../dist/http/request/forwarded.js'
import { ambiguousHost, readTarget } from '../../dist/http/request/target.js'
import { Sites } from '../../dist/http/sites.js'
import { valuesOf } from '../../dist/provider/claims/claims.js'
import { refuseCrossSite } from '../../dist/proxy/admit/cross-site.js'
import { checkMethod } from '../../dist/proxy/admit/methods.js'
import { namedBy } from '../../dist/proxy/forward/hop-by-hop.js'
import { responseHeaders } from '../../dist/proxy/forward/response-headers.js'
import { RouteTable } from '../../dist/proxy/match/route-table.js'
import { Keyring } from '../../dist/store/keyring.js'

const sites = new Sites({ publicUrl: ['https://app.example'], allowedOrigins: [], session: { cookieName: 'c' } })
const route = {
  path: '/api',
  publicPrefix: '/api',
  basePath: '/v1',
  forwardedPrefix: '/api',
  upstream: new URL('http://api/v1'),
  auth: 'required',
  cookies: true,
  methods: ['GET'],
  allowedMethods: new Set(['GET']),
  responseHeaders: {},
  fixedResponseHeaders: [],
  reservedHeaders: new Set(),
  claimedHeaders: [],
}
const table = new RouteTable([route, { path: '/', upstream: new URL('http://app') }])
const proxies = new Proxies([{ address: '0.0.0.0', prefix: 0, family: 'ipv4' }])
const socket = { remoteAddress: '127.0.0.1' }
const isOwnCookie = ownCookieTest('c')
const keyring = new Keyring(['s'.repeat(32)])

const fromUpstream = (name) => (text) =>
  responseHeaders(
    302,
    [name, text],
    { context: { site: sites.first, headers: {} }, route, rest: '', caller: {}, credential: {} },
    { isOwnCookie, routes: { takerOf() {} }, cors: { addTo() {} } },
  )

const LIST = [' ', '\t', ',', ';', '=', '"', 'a']
const COOKIE = [...LIST, 'c', 'c.login.', '__Host-', 'path=/', '/', 'domain']
const PATH = ['/', '.', ' ', '%2e', '%25', '%', ';', '\\', 'a', '%cc%81', '%u', '?', 'é']
const URLS = [...PATH, 'http://', '@', ':', '-', 'xn--']
const HOPS = [...LIST, 'for=', 'host=', '1.2.3.4', ':', '[', ']']
const SETTINGS = [' ', '\n', '${', '}', '$', 'A', ':-', '#', '=', '"', "'", '\\', ',']

/** Name: the parser, its pieces, and its longest input if that is not the usual. */
export const PARSERS = {
  Connection: [namedBy, LIST],
  Cookie: [(text) => [cookiePairs(text), cookieValues(text, 'c'), isOwnCookie(text)], COOKIE],
  'a sealed value': [(text) => keyring.open(text, 'x'), ['1.', 'a', '.', '-', '=']],
  Authorization: [apiTokenIn, [' ', 'bearer', 'cct_', 'a']],
  Referer: [(referer) => refuseCrossSite({ method: 'GET', headers: { referer }, site: sites.first }, sites), URLS],
  'X-Forwarded-For': [(text) => proxies.clientAddressOf({ socket, headers: { 'x-forwarded-for': text } }), HOPS],
  Forwarded: [
    (forwarded) => [proxies.clientAddressOf({ socket, headers: { forwarded } }), forwardedHost({ forwarded })],
    HOPS,
  ],
  'a target and Host': [(host) => ambiguousHost({ rawHeaders: ['Host', host] }, readTarget(host)), URLS],
  'a path': [(text) => table.match(`/${text}`), PATH],
  'a method override': [
    (query) => checkMethod({ method: 'GET', headers: {}, query }, route, { methodsAt: () => [] }),
    [...LIST, '&', '_method'],
  ],
  'a return URL': [(text) => checkReturnUrl(text, sites.first, sites, { tableOf: () => table }), URLS],
  ...Object.fromEntries(
    ['Cache-Control', 'Vary', 'Clear-Site-Data'].map((name) => [name, [fromUpstream(name), [...LIST, 'private']]]),
  ),
  'Set-Cookie': [fromUpstream('Set-Cookie'), COOKIE],
  Location: [fromUpstream('Location'), URLS],
  "AWS's refusal": [(text) => withoutKeys(text, { accessKeyId: 'K', sessionToken: 'T' }), ['a', 'ab ', ' ', '%']],
  'a claim': [valuesOf, [...LIST, '[', ']']],
  'a settings file': [
    (text) => parseSource(`a: |\n  ${text.replaceAll('\n', '\n  ')}`, 'f', new Map(), new Findings()),
    SETTINGS,
  ],
  '.env': [(text) => parseDotenv(`A=${text}`, '.env', new Map(), new Findings()), SETTINGS],
  'a setting': [
    (text) => [splitList(text), looksUnexpanded(text), parseDuration(text), routePath.safeParse(text)],
    [...SETTINGS, '/', '1', '$(', '{{', '`'],
  ],
}

/** A start, a part to repeat, and an end. */
export function shapesOf(pieces) {
  const some = (minLength, maxLength) =>
    fc.array(fc.constantFrom(...pieces), { minLength, maxLength }).map((all) => all.join(''))
  return fc.tuple(some(0, 2), some(1, 2), some(0, 2))
}

export const stretch = ([start, part, end], length) => start + part.repeat(length / part.length) + end

/** Runs a parser. A refusal is an answer too, and any other error is a fault. */
export function parse(parser, text) {
  try {
    parser(text)
  } catch (error) {
    if (error.name !== 'Problem') throw error
  }
}
