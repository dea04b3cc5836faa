// The kinds of value that a setting can have.

import { createPrivateKey, X509Certificate } from 'node:crypto'
import { isIP } from 'node:net'
import { resolve } from 'node:path'
import { z } from 'zod'
import { attempt } from '../../base/attempt.ts'
import { readText } from '../text.ts'
import { parseDuration, parseSize } from './units.ts'

const LONGEST_TIMER = 24 * 86_400_000

/**
 * A single value, read from text. Files and variables both arrive as text, so `007` stays a client id.
 * No message repeats the value: any of them could have come from a secret.
 */
export function field<T>(type: string, expected: string, parse: (text: string) => T | undefined) {
  return z
    .union([z.string(), z.number(), z.boolean()], {
      error: (issue) => `${issue.input === undefined ? 'is missing. It ' : ''}must be ${expected}`,
    })
    .transform((input, context) => {
      const value = parse(String(input))
      if (value === undefined) context.addIssue({ code: 'custom', message: `must be ${expected}` })
      return value ?? z.NEVER
    })
    .meta({ kind: type })
}

export const matching = (pattern: RegExp, expected: string) =>
  field('text', expected, (value) => (pattern.test(value) ? value : undefined))

export function choice<const T extends string>(...values: T[]) {
  const expected = `one of: ${values.join(', ')}`
  const find = (given: string) => values.find((value) => value.toLowerCase() === given.trim().toLowerCase())
  return field(values.join(', '), expected, find).meta({ kind: values.join(', '), examples: values })
}

export const integer = (min: number, max: number) =>
  field('number', `a whole number from ${min} to ${max}`, (value) =>
    /^\d+$/.test(value.trim()) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
  )

export const durationWithin = (min: number, max: number, range: string) =>
  field('duration', `a duration${range}, such as 500ms, 30s, 15m, 12h or 7d`, (value) => {
    const milliseconds = parseDuration(value)
    return milliseconds !== undefined && milliseconds >= min && milliseconds <= max ? milliseconds : undefined
  })

const FLAGS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
])

export const text = field('text', 'text', (value) => value || undefined)
export const flag = field('flag', 'true or false', (value) => FLAGS.get(value.trim().toLowerCase()))
export const port = integer(0, 65535)
export const duration = durationWithin(1, 100 * 365 * 86_400_000, ' above zero')
export const timeout = durationWithin(1, LONGEST_TIMER, ' from 1ms to 24d')
export const delay = durationWithin(0, LONGEST_TIMER, ' from 0s to 24d')
export const size = field('size', 'a size, such as 512KB, 10MB or 2GB', parseSize)
export const name = matching(/^[a-z0-9][\w-]{0,39}$/i, 'a name of up to 40 letters, digits, "-" and "_"')
export const host = matching(/^[\w.:-]+$/, 'a host name or an IP address, such as 127.0.0.1')

export function isLoopback(hostname: string): boolean {
  return /^(localhost|.+\.localhost|127\.\d+\.\d+\.\d+|\[::1\]|::1)$/.test(hostname)
}

export const isProtected = (url: URL): boolean => url.protocol === 'https:' || isLoopback(url.hostname)

function webUrl(value: string): URL | undefined {
  const url = /^https?:\/\/[^\s*#]+$/i.test(value.trim()) ? URL.parse(value.trim()) : null
  return url && !url.username && !url.password ? url : undefined
}

export const url = field('URL', 'an http or https URL with no password in it', (value) => webUrl(value) && value.trim())

export const origin = field(
  'origin',
  'an origin with no path, such as https://app.example.com (http only on loopback)',
  (value) => {
    const parsed = webUrl(value)
    return parsed && isProtected(parsed) && parsed.href === `${parsed.origin}/` ? parsed.origin : undefined
  },
)

export const publicUrl = field(
  'URL',
  'an origin, such as https://app.example.com, and at most a plain path (http only on loopback)',
  (value) => {
    const parsed = value.includes('?') ? undefined : webUrl(value)
    const path = /^https?:\/\/[^/]+((?:\/[\w~-]+(?:\.[\w~-]+)*)*)\/?$/i.exec(value.trim())?.[1]
    return parsed && isProtected(parsed) && path !== undefined ? parsed.origin + path : undefined
  },
)

export const hostName = field('host name', 'a host name with no port, such as admin.example.com', (value) =>
  /^([\w.-]+|\[[\da-f:]+\])$/i.test(value) ? value.toLowerCase() : undefined,
)

export const bareOrigin = field('origin', 'an origin with no path, such as http://keycloak:8080', (value) => {
  const parsed = webUrl(value)
  return parsed && parsed.href === `${parsed.origin}/` ? parsed.origin : undefined
})

export const upstreamUrl = field(
  'URL',
  'a URL with no query or password, such as http://orders:8080/v1 or unix:/run/app.sock',
  (value) => {
    if (value.includes('?')) return undefined
    return /^unix:\/[\w./@+-]+(:\/[\w./~-]*)?$/.test(value)
      ? new URL(value.replace(/^unix:\/+/, 'unix:/'))
      : webUrl(value)
  },
)

export const network = field('address or CIDR', 'an IP address or a CIDR range, such as 10.0.0.0/8', (value) => {
  const [address = '', bits, extra] = value.split('/')
  const family = isIP(address) === 6 ? ('ipv6' as const) : ('ipv4' as const)
  const width = family === 'ipv6' ? 128 : 32
  const prefix = bits === undefined ? width : /^\d+$/.test(bits) ? Number(bits) : Number.NaN
  return isIP(address) && extra === undefined && prefix <= width ? { address, prefix, family } : undefined
})

export const hostAndPort = field('host:port', 'a host and a port, such as redis-0:6379', (value) => {
  const [, bracketed, plain, digits] = /^(?:\[(.+)\]|([\w.-]+)):(\d{1,5})$/.exec(value) ?? []
  const address = bracketed ?? plain
  return address && Number(digits) <= 65535 ? { host: address, port: Number(digits) } : undefined
})

export const path = (folder: string) => field('path', 'a path', (value) => resolve(folder, value))

/** PEM text, given in place or as the path of a file. */
export const pem = <T>(folder: string, expected: string, parse: (text: string) => T) =>
  field('path or PEM', `${expected}, or the path of a readable file that holds one`, (value) =>
    attempt(() => parse(/^\s*(-----|\{)/.test(value) ? value : readText(resolve(folder, value)))),
  )

export const certificates = (folder: string) =>
  pem(folder, 'a PEM certificate', (content) => new X509Certificate(content) && content)

/** A certificate and its private key, for TLS. */
export const keyPair = (folder: string, use: string) =>
  section({
    certificate: certificates(folder).describe(`The certificate, with its chain, ${use}.`),
    key: pem(folder, 'a private key in PEM', (content) => createPrivateKey(content) && content).describe(
      'Its private key.',
    ),
  }).refine(
    ({ certificate, key }) => new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key)),
    'has a key that does not belong to its certificate',
  )

export type KeyPair = z.output<ReturnType<typeof keyPair>>

/** A list, which may also be written as one value with commas or spaces. */
export function list<T extends z.ZodType>(item: T, separator: RegExp | null = /[\s,]+/) {
  const split = (value: unknown) => {
    if (typeof value === 'string' && separator) return value.split(separator).filter(Boolean)
    return value === undefined || Array.isArray(value) ? value : [value]
  }
  const missing = `is missing. It ${item.safeParse({}).error?.issues[0]?.message}`
  return z.preprocess(split, z.array(item, { error: missing })).meta({ kind: `list of ${item.meta()?.kind}` })
}

export const map = <V extends z.ZodType>(key: z.ZodType<string>, value: V) =>
  z
    .record(key, value, {
      error: (issue) => (issue.code === 'invalid_type' ? 'must be a map of names to values' : undefined),
    })
    .meta({ kind: 'map' })

export const section = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z.strictObject(shape, { error: `must be a section, with keys such as ${Object.keys(shape).slice(0, 3).join(', ')}` })

const FRAMING = /^(connection|keep-alive|transfer-encoding|upgrade|te|trailer|content-length|expect|host)$/

export const headerName = field('header name', 'a header name that is not part of HTTP framing or Host', (value) =>
  /^[\w!#$%&'*+.^`|~-]+$/.test(value) && !FRAMING.test(value.toLowerCase()) ? value.toLowerCase() : undefined,
)

export const headers = map(headerName, matching(/^[\t -~]*$/, 'one line of ASCII text'))
