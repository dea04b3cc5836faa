import { Problem } from '../base/problem.ts'
import { pathWithin, type Site, type Sites } from '../http/sites.ts'
import { interpretationsOf } from '../proxy/match/path-interpretations.ts'
import type { RouteTable } from '../proxy/match/route-table.ts'

const LONGEST = 8000

type Table = RouteTable<{ path: string; auth: string; page: boolean }>
type Tables = { tableOf(site: Site): Table }

const refusal = (why: string) =>
  new Problem('bad_return_url', `returnUrl ${why}.`, { link: { href: '/', label: 'Go to the start page' } })

function checkOwnPath(path: string, table: Table): void {
  const interpretations = interpretationsOf(path, false)
  if (!interpretations) throw refusal('has a path that could be read in different ways')
  if ([...interpretations].some((interpretation) => /^\/bff(\/|$)/i.test(interpretation)))
    throw refusal('cannot be under /bff. Give a page of the app')
  let route: ReturnType<Table['match']>
  try {
    route = table.match(path)
  } catch {
    throw refusal('has a path that could be read in different ways')
  }
  // Otherwise a link on another site could ride a login into an API call.
  if (route && route.route.auth !== 'none' && !route.route.page)
    throw refusal('leads to an API. Give a page, or set "page: true" on that route')
}

/** The absolute URL to send the browser to. It is parsed once, and what was checked is what is sent. */
export function checkReturnUrl(given: string | null, site: Site, sites: Sites, routes: Tables): string {
  if (!given) return `${site.url}/`
  // Before it is parsed: a long host name is slow to parse.
  if (given.length > LONGEST) throw refusal(`is longer than ${LONGEST} characters`)
  const isWellFormed = /^(\/(?![/\\])|https?:\/\/)/i.test(given) && !/\p{Cc}/u.test(given)
  const url = isWellFormed ? URL.parse(given, site.origin) : null
  if (!url || url.username || url.password || !sites.trusts(url.origin)) {
    throw refusal('must be a path on this site, or a URL on one of its allowed origins')
  }
  if (url.href.length > LONGEST) throw refusal(`is longer than ${LONGEST} characters`)
  const target = sites.all.find(({ origin }) => origin === url.origin)
  const path = target && pathWithin(target, url.pathname)
  if (target && path) checkOwnPath(path, routes.tableOf(target))
  else if (!sites.allowedOrigins.includes(url.origin)) throw refusal(`must be under ${site.basePath}/`)
  return url.href
}
