import { createHash, createHmac } from 'node:crypto'
import { SignatureV4 } from '@smithy/signature-v4'
import { Problem } from '../../base/problem.ts'
import { SIGNING_NAMES } from '../../config/schema/aws.ts'
import type { RouteSettings } from '../../config/schema/route.ts'
import { pairsOf } from '../../http/header-list.ts'
import type { AwsKeys } from '../../provider/sts.ts'
import type { Outgoing } from './credential.ts'

/** S3 takes an unsigned body, which can stream. Every other service needs the body's hash first. */
const LARGEST_HASHED_BODY = 10 * 1024 ** 2
const MOST_PARAMETERS = 1000

type Target = NonNullable<RouteSettings['aws']>
type Bytes = string | ArrayBuffer | ArrayBufferView

const bytesOf = (data: Bytes) =>
  typeof data === 'string'
    ? data
    : ArrayBuffer.isView(data)
      ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
      : new Uint8Array(data)

// A header's value is bytes, and is signed as they are. The signer would encode each one above ASCII as two, or take
// it for a space, so they pass through it as private-use characters.
const PRIVATE_USE = 0xe000
const shifted = (text: string, pattern: RegExp, by: number) =>
  text.replace(pattern, (one) => String.fromCharCode(one.charCodeAt(0) + by))
const disguised = (value: string) => shifted(value, /[\x80-\xff]/g, PRIVATE_USE)
const restored = (data: string | Uint8Array) =>
  Buffer.from(shifted(Buffer.from(data).toString(), /[\ue080-\ue0ff]/g, -PRIVATE_USE), 'latin1')

/** Node's SHA-256, in the shape that the signer takes. */
class Sha256 {
  readonly #hash: { update(data: string | Uint8Array): unknown; digest(): Buffer }

  constructor(secret?: Bytes) {
    this.#hash = secret ? createHmac('sha256', bytesOf(secret)) : createHash('sha256')
  }

  update(data: Bytes): void {
    this.#hash.update(restored(bytesOf(data)))
  }

  async digest(): Promise<Uint8Array> {
    return this.#hash.digest()
  }
}

const escapeByte = (byte: string) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`

/** S3 signs one spelling of a key, and reads a bare `+` as a space. So that spelling is also what is sent. */
const s3Path = (path: string) =>
  path
    .replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
    .replace(/[^\w.~/-]/g, escapeByte)

const escapeText = (text: string) =>
  Buffer.from(text)
    .toString('latin1')
    .replace(/[^\w.~-]/g, escapeByte)

/** These can copy another object, open one to the public or choose its key, so a route has to allow each. */
function refuseUnlisted(names: string[], { allowHeaders }: Target, ours: string[]): void {
  const isListed = (name: string) =>
    allowHeaders.some((allowed) => (allowed.endsWith('*') ? name.startsWith(allowed.slice(0, -1)) : name === allowed))
  const unlisted = names.find(
    (name) => name.startsWith('x-amz-') && (!isListed(name) || SIGNING_NAMES.test(name) || ours.includes(name)),
  )
  if (unlisted)
    throw new Problem(
      'forbidden',
      `This route does not take ${unlisted.slice(0, 60)}. Leave it out, or list it in aws.allowHeaders.`,
    )
}

/** Adds a Signature Version 4 to a request. `ours` are the headers that the route sets itself. */
export async function signForAws(
  outgoing: Outgoing,
  credentials: AwsKeys,
  target: Target,
  ours: string[],
): Promise<void> {
  const { region, service } = target
  const isS3 = service === 's3'
  const [, written = '', search = ''] = /^([^?]*)(.*)$/s.exec(outgoing.path) ?? []
  const path = isS3 ? s3Path(written) : written
  const pairs = [...new URLSearchParams(search)]
  // The signer's time grows with the square of a parameter's repeats.
  if (pairs.length > MOST_PARAMETERS)
    throw new Problem('bad_request', `The query has more than ${MOST_PARAMETERS} parameters. Send fewer.`)
  const query: Record<string, string[]> = Object.create(null)
  for (const [name, value] of pairs) query[name] = (query[name] ?? []).concat(value)

  const { host, hostname, protocol } = new URL(outgoing.origin)
  const amazons = new Map<string, string>()
  for (const [spelled, value] of pairsOf(outgoing.headers)) {
    const name = spelled.toLowerCase()
    if (name.startsWith('x-amz-'))
      amazons.set(name, disguised(amazons.has(name) ? `${amazons.get(name)},${value}` : value))
  }
  // S3 takes these in the query too.
  refuseUnlisted(
    [...[...amazons.keys()].filter((name) => !ours.includes(name)), ...pairs.map(([name]) => name.toLowerCase())],
    target,
    ours,
  )

  const payload = isS3
    ? 'UNSIGNED-PAYLOAD'
    : createHash('sha256')
        .update(await outgoing.readBody(LARGEST_HASHED_BODY))
        .digest('hex')
  const headers = { ...Object.fromEntries(amazons), host, 'x-amz-content-sha256': payload }
  const signer = new SignatureV4({ credentials, region, service, sha256: Sha256, uriEscapePath: !isS3 })
  const signed = await signer.sign({ method: outgoing.method, protocol, hostname, path, query, headers })

  outgoing.path = path + (pairs.length > 0 ? `?${pairs.map((pair) => pair.map(escapeText).join('=')).join('&')}` : '')
  outgoing.headers.push(
    ...Object.entries(signed.headers)
      .filter(([name]) => !amazons.has(name))
      .flat(),
  )
}

/** AWS explains a bad signature by quoting the signed request, as text and as hex, with the session token in it. */
export const withoutKeys = (body: string, { accessKeyId, sessionToken }: AwsKeys): string =>
  body
    .replaceAll(accessKeyId, '...')
    .replaceAll(sessionToken, '...')
    .replace(/[\w+/=\\%]{100,}|(?:[\da-f]{2} ){20,}[\da-f]{0,2}/gi, '...')
