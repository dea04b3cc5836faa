import { createPrivateKey } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { attempt } from '../base/attempt.ts'
import { reasonOf } from '../base/problem.ts'
import type { Log } from '../observe/log.ts'
import { signingKey } from './provider.ts'

export type SigningKey = ReturnType<typeof signingKey>

/** The local provider's key from the last run. APIs cache keys, and .NET asks for new ones only every five minutes. */
export function keptKey(file: string, log: Log): SigningKey {
  const kept = attempt(() => JSON.parse(readFileSync(file, 'utf8')))
  if (kept?.kid && attempt(() => createPrivateKey({ key: kept, format: 'jwk' }))) return kept
  const key = signingKey()
  try {
    mkdirSync(dirname(file), { recursive: true })
    writeFileSync(file, JSON.stringify(key), { mode: 0o600 })
  } catch (error) {
    log.warn({ reason: reasonOf(error) }, 'the signing key cannot be kept, so restart your APIs after each restart')
  }
  return key
}
