import type { Keyring } from '../store/keyring.ts'

export const HANDLE_HEADER = 'coatcheck-handle'

const PREFIX = 'cch_'
const CONTEXT = 'handle'

/** What an upstream shows to call routes as the user. It leads to a session, and grants nothing by itself. */
export interface Handle {
  /** The session's key in the store. The cookie cannot be worked out from it. */
  key: string
  provider: string
  /** The public URL that the user came to, or nothing for an unlisted `Host`. */
  site: string
  /** The route that it was given to. */
  route: string
}

export const isHandle = (authorization: string | undefined): authorization is string =>
  authorization !== undefined && /^bearer +cch_/i.test(authorization)

/** A session has one handle for each route, so an app can tell that two requests are from the same session. */
export const sealHandle = (keyring: Keyring, { key, provider, site, route }: Handle): string =>
  PREFIX + keyring.sealRepeatably(JSON.stringify({ key, provider, site, route }), CONTEXT)

export const openHandle = (keyring: Keyring, authorization: string): Handle | undefined =>
  keyring.jsonOf(authorization.slice(authorization.indexOf(PREFIX) + PREFIX.length), CONTEXT)
