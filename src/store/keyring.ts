import { createCipheriv, createDecipheriv, createHash, createHmac, hkdfSync, randomBytes } from 'node:crypto'

const FORMAT = '1'
const SALT_BYTES = 16
const TAG_BYTES = 16
const ENVELOPE = /^(\d{1,3})\.([\w-]{8})\.([\w-]+)$/

interface Key {
  id: string
  sealing: Buffer
  synthetic: Buffer
}

export type Opened =
  | { state: 'open'; text: string }
  /** Sealed under a secret, or in a format, that another replica may know. */
  | { state: 'unknown' }
  | { state: 'corrupt' }

function deriveKey(secret: string): Key {
  const derive = (use: string, length: number) => Buffer.from(hkdfSync('sha256', secret, 'coatcheck', use, length))
  return {
    id: derive('key id', 6).toString('base64url'),
    sealing: derive('sealing', 32),
    synthetic: derive('synthetic salt', 32),
  }
}

// Each value gets its own key and IV from its salt, so no number of writes nears GCM's limit for one key.
function cipherInputs(key: Key, salt: Buffer): [key: Buffer, iv: Buffer] {
  const bytes = createHmac('sha512', key.sealing).update(salt).digest()
  return [bytes.subarray(0, 32), bytes.subarray(32, 44)]
}

const boundTo = (key: Key, context: string) => Buffer.from(`${FORMAT}.${key.id}.${context}`)

/**
 * Seals text with AES-256-GCM as `<format>.<key id>.<salt, ciphertext and tag>`.
 * A value opens only in the `context` that it was sealed for.
 */
export class Keyring {
  readonly #first: Key
  readonly #byId: Map<string, Key>

  constructor(secrets: string[]) {
    const keys = secrets.map(deriveKey)
    if (!keys[0]) throw new RangeError('a keyring needs a secret')
    this.#first = keys[0]
    this.#byId = new Map(keys.map((key) => [key.id, key]))
  }

  seal(text: string, context: string): string {
    return this.#seal(text, context, randomBytes(SALT_BYTES))
  }

  /** The same text always gives the same value. Only for text that is itself random. */
  sealRepeatably(text: string, context: string): string {
    const salt = createHmac('sha256', this.#first.synthetic)
      .update(JSON.stringify([context, text]))
      .digest()
    return this.#seal(text, context, salt.subarray(0, SALT_BYTES))
  }

  open(sealed: string, context: string): Opened {
    const [, format, id = '', body = ''] = ENVELOPE.exec(sealed) ?? []
    const bytes = Buffer.from(body, 'base64url')
    // Base64 has spare bits at its end. One value must have one spelling.
    if (bytes.length < SALT_BYTES + TAG_BYTES || bytes.toString('base64url') !== body) return { state: 'corrupt' }
    const key = this.#byId.get(id)
    if (format !== FORMAT || !key) return { state: 'unknown' }
    try {
      const decipher = createDecipheriv('aes-256-gcm', ...cipherInputs(key, bytes.subarray(0, SALT_BYTES)))
      decipher.setAAD(boundTo(key, context)).setAuthTag(bytes.subarray(-TAG_BYTES))
      const text = Buffer.concat([decipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES)), decipher.final()])
      return { state: 'open', text: text.toString() }
    } catch {
      return { state: 'corrupt' }
    }
  }

  /** Whether the first secret sealed this, in today's format. */
  isCurrent(sealed: string): boolean {
    return sealed.startsWith(`${FORMAT}.${this.#first.id}.`)
  }

  /** The text, or nothing if it does not open here. */
  textOf(sealed: string, context: string): string | undefined {
    const opened = this.open(sealed, context)
    return opened.state === 'open' ? opened.text : undefined
  }

  /** The same for a value that was sealed as JSON. */
  jsonOf<T>(sealed: string, context: string): T | undefined {
    const text = this.textOf(sealed, context)
    return text === undefined ? undefined : JSON.parse(text)
  }

  #seal(text: string, context: string, salt: Buffer): string {
    const cipher = createCipheriv('aes-256-gcm', ...cipherInputs(this.#first, salt)).setAAD(
      boundTo(this.#first, context),
    )
    const body = Buffer.concat([salt, cipher.update(text), cipher.final(), cipher.getAuthTag()])
    return `${FORMAT}.${this.#first.id}.${body.toString('base64url')}`
  }
}

/** A key name that gives nothing away, and does not depend on the secret. */
export function keyName(kind: string, ...parts: string[]): string {
  return `${kind}:${createHash('sha256')
    .update(JSON.stringify([kind, ...parts]))
    .digest('base64url')}`
}

export const randomId = (bytes = 32): string => randomBytes(bytes).toString('base64url')
