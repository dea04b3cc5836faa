import { dirname } from 'node:path'
import { attempt } from '../../base/attempt.ts'
import type { Findings } from '../findings.ts'
import { allowedMethodsOf, isExact, type RouteSettings, routeSchema, shareAHost } from '../schema/route.ts'
import { routeRules } from '../schema/route-rules.ts'
import { readText, whyUnreadable } from '../text.ts'
import { type Document, parseSource, placeOf } from './document.ts'
import type { Variables } from './dotenv.ts'
import { displayName, findRouteFiles } from './find-files.ts'
import { validate } from './validate.ts'

export function readDocument(
  file: string,
  cwd: string,
  variables: Variables,
  findings: Findings,
  unused?: string[],
): Document | undefined {
  const name = displayName(file, cwd)
  let source: string
  try {
    source = readText(file)
  } catch (error) {
    findings.problem(name, whyUnreadable(error))
    return undefined
  }
  if (source.trim() === '') findings.warn(name, 'is empty')
  return parseSource(source, name, variables, findings, unused)
}

/** A subfolder may hold other things, such as a static app with its own JSON. */
function mayHoldRoutes(file: string): boolean {
  const text = attempt(() => readText(file))
  if (text === undefined) return true
  return /\bpath["']?\s*:/.test(text) && /\b(upstream|static|forwardAuth|allow|auth)["']?\s*:/.test(text)
}

export function readRouteFiles(folder: string, cwd: string, variables: Variables, findings: Findings): Document[] {
  return findRouteFiles(folder, cwd, findings).flatMap((file) => {
    if (dirname(file) === folder || mayHoldRoutes(file)) return readDocument(file, cwd, variables, findings) ?? []
    findings.warn(displayName(file, cwd), 'has no route in it, and is not read')
    return []
  })
}

/** Whether one request could meet both of two routes whose paths are alike. */
function overlap(a: RouteSettings, b: RouteSettings): boolean {
  const methods = allowedMethodsOf(a)
  const shareAMethod = [...allowedMethodsOf(b)].some((method) => methods.has(method))
  return shareAHost(a, b) && (a.path !== b.path || (isExact(a) === isExact(b) && shareAMethod))
}

/** Each document holds one route, a list of them, or nothing. */
export function parseRoutes(documents: Document[], folder: string, findings: Findings): RouteSettings[] {
  const schema = routeSchema(folder)
  const routes = new Map<string, RouteSettings[]>()
  for (const document of documents) {
    const { value } = document
    if (value === undefined) continue
    for (const [index, written] of (Array.isArray(value) ? value : [value]).entries()) {
      const at = Array.isArray(value) ? [index] : []
      const route = validate(written, document, { schema, rules: routeRules, at }, findings)
      if (!route) continue
      const place = placeOf(document, [...at, 'path'])
      const namesakes = routes.get(route.path.toLowerCase()) ?? []
      const twin = namesakes.find((other) => overlap(other, { ...route, place }))
      if (twin)
        findings.problem(
          place,
          `path ${route.path} is already taken at ${twin.place}. Keep one of them, or give them different methods or hosts`,
        )
      else routes.set(route.path.toLowerCase(), [...namesakes, { ...route, place }])
    }
  }
  return [...routes.values()].flat()
}
