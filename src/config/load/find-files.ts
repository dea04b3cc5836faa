// Finds the files that are meant for us. One that only looks so is named in a warning.

import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs'
import { isAbsolute, join, relative } from 'node:path'
import { attempt } from '../../base/attempt.ts'
import type { Findings } from '../findings.ts'
import { whyUnreadable } from '../text.ts'

export const SETTINGS_FILES = ['coatcheck.yaml', 'coatcheck.yml', 'coatcheck.json']
const LIKE_SETTINGS = /^\.?coat-?check(\.config)?\.(ya?ml|jsonc?|json5|toml|conf)(\.txt)?$/i
const ROUTE_FILE = /\.(ya?ml|json)$/i
const LIKE_ROUTE_FILE = /\.(jsonc|json5|toml|ymal|yam|yalm|(ya?ml|json)\.txt)$/i

/** A file's name as the person at the terminal would type it. */
export function displayName(file: string, cwd: string): string {
  const short = relative(cwd, file)
  return short === '' || short.startsWith('..') || isAbsolute(short) ? file : short
}

export function findSettingsFile(cwd: string, findings: Findings): string | undefined {
  const found = SETTINGS_FILES.find((name) => existsSync(join(cwd, name)))
  const advice = found ? `${found} is read in its place` : 'Name it coatcheck.yaml, or give it with --config'
  for (const name of attempt(() => readdirSync(cwd)) ?? []) {
    if (name !== found && LIKE_SETTINGS.test(name)) findings.warn(name, `is not read. ${advice}`)
  }
  return found
}

/** The route files in a folder and below it, each once, however many links lead to it. */
export function findRouteFiles(root: string, cwd: string, findings: Findings): string[] {
  const seen = new Set<string>()

  function walk(path: string, isRoot = false): string[] {
    try {
      const real = realpathSync(path)
      if (seen.has(real)) return []
      seen.add(real)
      if (isRoot || statSync(path).isDirectory()) {
        // Dot names are editors' drafts, or the inner links of a mounted Kubernetes ConfigMap.
        const names = readdirSync(path).filter((name) => !name.startsWith('.') && name !== 'node_modules')
        return names.sort().flatMap((name) => walk(join(path, name)))
      }
    } catch (error) {
      const [place, why] = [displayName(path, cwd), whyUnreadable(error)]
      if (isRoot) findings.problem(place, `the routes folder ${why}. Create it, or set "routes"`)
      else if (ROUTE_FILE.test(path)) findings.problem(place, why)
      else findings.warn(place, why)
      return []
    }
    if (LIKE_ROUTE_FILE.test(path))
      findings.warn(displayName(path, cwd), 'is not read. A route file ends in .yaml, .yml or .json')
    return ROUTE_FILE.test(path) ? [path] : []
  }

  return walk(root, true)
}
