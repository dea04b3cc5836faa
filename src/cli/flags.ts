import { parseArgs } from 'node:util'
import { SettingsError, suggest } from '../config/findings.ts'
import type { Sources } from '../config/load/load.ts'

type Options = Record<string, { type: 'string' | 'boolean' }>
type Values<T extends Options> = { [Name in keyof T]?: T[Name]['type'] extends 'string' ? string : boolean }

export const CONFIG_FLAG = { config: { type: 'string' } } as const

/** Reads a command's flags, and up to `operands` other words. */
export function readFlags<const T extends Options>(args: string[], options: T, operands = 0) {
  const known = Object.keys(options).map((name) => `--${name}`)
  const { tokens, values, positionals } = parseArgs({ args, options, strict: false, tokens: true })
  const problems = tokens.flatMap((token) => {
    if (token.kind !== 'option') return []
    const type = Object.hasOwn(options, token.name) ? options[token.name]?.type : undefined
    if (!type) return `unknown flag ${token.rawName}. ${suggest(token.rawName, known)}`
    if (type === 'boolean') return token.value === undefined ? [] : `${token.rawName} takes no value`
    // A session's id may begin with a hyphen.
    if (/^[\w-]{22}$/.test(token.value ?? '')) return []
    return token.value && (token.inlineValue || !token.value.startsWith('-')) ? [] : `${token.rawName} needs a value`
  })
  if (positionals.length > operands && problems.length === 0)
    problems.push(`unexpected word ${JSON.stringify(positionals[operands])}. See coatcheck --help`)
  if (problems.length > 0) throw new SettingsError(problems)
  return { values: values as Values<T>, positionals }
}

/** How this machine reaches a listener that is bound to `host`, as a URL has it. */
export const localHostOf = (host: string): string =>
  /^(0\.0\.0\.0|::)$/.test(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host

export const sourcesFor = (file: string | undefined): Sources => ({
  cwd: process.cwd(),
  file,
  environment: process.env,
})

/** For work on the stored records, which a broken route file must not hold up. */
export const sourcesWithoutRoutes = (file: string | undefined): Sources => ({ ...sourcesFor(file), routes: [] })
