import { realpath, stat } from 'node:fs/promises'
import type { IncomingMessage } from 'node:http'
import { basename, dirname, extname, join, relative, sep } from 'node:path'
import { negotiate } from '@fastify/accept-negotiator'
import send from '@fastify/send'
import { attempt } from '../../base/attempt.ts'
import { Problem } from '../../base/problem.ts'
import { pairsOf } from '../../http/header-list.ts'
import type { RequestContext } from '../../http/request/context.ts'
import { cut } from '../../http/response/cut.ts'
import { type AdmissionDependencies, admit } from '../admit/admit.ts'
import type { OpenCall } from '../admit/open-calls.ts'
import { translateCaching } from '../caching.ts'
import type { Call } from '../call.ts'
import type { ForwardDependencies } from '../forward/dependencies.ts'
import type { Route } from '../match/routes.ts'
import { conditionsOf, entityTagOf } from './entity-tag.ts'
import { contentTypeOf, isAsset, isImmutable } from './file-names.ts'
import { guardsOf } from './other-names.ts'

type StaticDependencies = AdmissionDependencies & Pick<ForwardDependencies, 'openCalls'>

const TWINS = { br: '.br', gzip: '.gz' }

const missing = () => new Problem('no_route', 'There is no such file. Check the address.')

interface Found {
  /** In the folder, as it was asked for. */
  name: string
  /** Its real path, and that path from the folder. */
  file: string
  realName: string
}

/** The file, if it is inside the folder. A link may not lead out of it. */
async function fileIn(folder: string, name: string): Promise<Found | undefined> {
  try {
    const [root, file] = await Promise.all([realpath(folder), realpath(join(folder, name))])
    // Kubernetes mounts volumes through a folder named like `..data`. Any other dot name is hidden.
    const parts = relative(root, file).split(sep)
    const isHidden = parts.some((part) => /^\.(?!\.\w)/.test(part))
    return file.startsWith(root + sep) && !isHidden && (await stat(file)).isFile()
      ? { name, file, realName: parts.filter((part) => part[0] !== '.').join('/') }
      : undefined
  } catch {
    return undefined
  }
}

/** A client route may look like a file, as /docs/node.js does. Then it is in no folder, or in one of pages. */
async function mayBeClientRoute(folder: string, name: string): Promise<boolean> {
  const [first = '', ...rest] = name.split('/')
  if (rest.length === 0) return false
  return !(await stat(join(folder, first)).catch(() => false)) || Boolean(await fileIn(folder, `${first}/index.html`))
}

async function wantsPage({ headers }: RequestContext, folder: string, name: string): Promise<boolean> {
  const { accept = '*/*', 'sec-fetch-dest': destination = 'empty' } = headers
  if (!/^(document|i?frame|empty)$/.test(String(destination))) return false
  if (isAsset(name)) return destination === 'document' && mayBeClientRoute(folder, name)
  return accept.includes('text/html') || (accept.startsWith('*/*') && extname(name) === '')
}

async function locate(folder: string, name: string, context: RequestContext): Promise<Found> {
  for (const candidate of [name, `${name}/index.html`]) {
    const found = await fileIn(folder, candidate)
    if (found) return found
  }
  const page = (await wantsPage(context, folder, name)) && (await fileIn(folder, 'index.html'))
  if (!page) throw missing()
  return page
}

/** The operator has named this one, so it may be a link or have a dot name. */
async function locateFile(path: string): Promise<Found> {
  return {
    name: basename(path),
    realName: basename(path),
    file: await realpath(path).catch(() => Promise.reject(missing())),
  }
}

async function compressedTwin(folder: string, name: string, context: RequestContext) {
  for (const encoding of ['br', 'gzip'] as const) {
    const found =
      negotiate(String(context.headers['accept-encoding'] ?? ''), [encoding]) &&
      (await fileIn(folder, name + TWINS[encoding]))
    if (found) return { encoding, ...found }
  }
  return undefined
}

const fileHeaders = (name: string, encoding: string | undefined, { auth, immutable }: Route) => ({
  'cache-control': `${auth === 'none' ? 'public' : 'private'}, ${isImmutable(name, immutable) ? 'max-age=31536000, immutable' : 'no-cache'}`,
  vary: 'Accept-Encoding',
  'x-content-type-options': 'nosniff',
  'content-type': contentTypeOf(name),
  ...(encoding && { 'content-encoding': encoding }),
})

/** Serves a built single-page app. */
export async function serveStatic(matched: Call, path: string, deps: StaticDependencies): Promise<void> {
  const { context, reply, route, rest } = matched
  const segments = attempt(() => decodeURIComponent(rest))
    ?.split('/')
    .filter(Boolean)
  if (!segments) throw new Problem('bad_path', 'The path has a broken escape. Write % as %25.')
  const folder = route.isFile ? dirname(path) : path
  if (segments.some((segment) => /^\.|[\\\0]/.test(segment))) throw missing()
  const asked = segments.join('/')
  const { name, file, realName } = route.isFile ? await locateFile(path) : await locate(folder, asked, context)
  // Relative links in a folder's page need the slash.
  if (name === `${asked}/index.html` && !rest.endsWith('/') && !route.exact) {
    return void reply.redirect(`${context.site.basePath}${context.path.replace(/^\/+/, '/')}/${context.query}`, 302)
  }

  const twin = await compressedTwin(folder, name, context)
  const served = twin ?? { file, realName }
  let call = matched
  for (const guard of route.isFile ? [] : guardsOf([name, realName, served.realName], call, deps.routes))
    call = { ...call, route: guard, caller: await admit(context, guard, deps) }

  const etag = await entityTagOf(served.file)
  const request = { method: context.method, headers: conditionsOf(context.headers, etag) } as IncomingMessage
  const { statusCode, headers, stream } = await send(request, encodeURIComponent(served.file), {
    cacheControl: false,
    contentType: false,
    etag: false,
    lastModified: false,
    dotfiles: 'allow',
  })
  const own = statusCode < 400 ? { etag, ...fileHeaders(name, twin?.encoding, call.route) } : {}
  const list = Object.entries({ ...headers, ...own, ...call.route.responseHeaders }).flatMap((pair) => pair.map(String))
  translateCaching(list, call)
  for (const pair of pairsOf(list)) reply.header(...pair)

  if (reply.raw.closed) return void stream.destroy()
  const open: OpenCall = { call, close: () => cut(reply.raw) }
  reply.raw.once('close', () => deps.openCalls.delete(open))
  deps.openCalls.add(open)
  reply.code(statusCode).send(stream)
}
