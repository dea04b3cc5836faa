// An upstream's call for a stronger sign-in, on its way through a login's URL. Sealed, so that no link can weaken a login.

import type { Keyring } from '../store/keyring.ts'
import type { StepUp } from './step-up.ts'

const CONTEXT = 'step-up demand'
const LONGEST_CHALLENGE = 1000

/** Each quoted string is taken whole, so that nothing inside one counts as a parameter. */
function parametersOf(challenge: string): Record<string, string | undefined> {
  const found = challenge.slice(0, LONGEST_CHALLENGE).matchAll(/\b([\w-]+) *= *(?:"((?:[^"\\]|\\.)*)"|([^\s,"]*))/g)
  return Object.fromEntries(
    [...found].map(([, name = '', quoted, bare]) => [name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare]),
  )
}

/** Takes an RFC 9470 challenge. Nothing, for any other. */
export function sealDemand(keyring: Keyring, challenge: string): string | undefined {
  const parameters = parametersOf(challenge)
  if (parameters.error !== 'insufficient_user_authentication') return undefined
  const { acr_values: acr = '', max_age: seconds = '' } = parameters
  // One that names nothing can be met only by a new sign-in.
  const maxAge = /^\d{1,9}$/.test(seconds) ? Number(seconds) * 1000 : acr ? undefined : 0
  return keyring.seal(JSON.stringify({ acr: acr.split(' ').filter(Boolean), maxAge }), CONTEXT)
}

export const openDemand = (keyring: Keyring, sealed: string): StepUp | undefined => keyring.jsonOf(sealed, CONTEXT)
