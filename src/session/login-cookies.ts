import { deflateRawSync, inflateRawSync } from 'node:zlib'
import type { FastifyReply } from 'fastify'
import { Problem } from '../base/problem.ts'
import type { RequestContext } from '../http/request/context.ts'
import { cookiePairs, cookieValues } from '../http/request/cookies.ts'
import type { Site } from '../http/sites.ts'
import { stateOf } from '../provider/login.ts'
import type { Keyring } from '../store/keyring.ts'
import { cookieOptions } from './cookie.ts'

const LIFE_MS = 65 * 60_000
/** With the rest, a cookie stays under 2.4 KB: inside a browser's 4 KB, and nginx's 4 KB for all response headers. */
const LONGEST_PACKED_URL = 1500
/** All open logins together. nginx takes 8 KB for the `Cookie` header. */
const BUDGET_BYTES = 4000
const MOST_CLEARED_AT_ONCE = 4
const CLEARING_BYTES = 160

/** How long after a login the next one counts as a repeat. */
const ATTEMPT_S = 20

/** Which login this is, and how often it has been begun in a row. */
export interface LoginAttempt {
  id: string
  count: number
}

/** A login in progress. It lives in the browser, so an anonymous caller costs the store nothing. */
export interface PendingLogin {
  seed: string
  provider: string
  returnUrl: string
  /** The key of the session that began it. A `Strict` session cookie does not come along to the callback. */
  session?: string
  /** `prompt=none`: a refusal is an answer, not an error. */
  silent?: boolean
  /** The path of a route whose token lacks consent. */
  consent?: string
  /** The session that began it has one token for all routes. */
  sharesOwnToken?: true
  /** The path of a route that asks for a stronger sign-in. */
  stepUp?: string
  /** An upstream has asked for one of these. */
  demandedAcr?: string[]
  /** The gateway has begun this one by itself, and will not do so again. */
  isRetry?: boolean
  /** Its browser was signed out from elsewhere, and this is how far we have gone to get a new sign-in. */
  reauthenticate?: string
  attempt?: LoginAttempt
  /** A B2C policy other than sign-in. */
  policy?: string
  /** It connects this link, and signs nobody in. */
  link?: string
  /** It activates this API token, and signs nobody in. */
  apiToken?: { id: string; askedAt: number; scopes: string[] }
}

interface Pending {
  returnUrl: string
}

// Compressed apart from the secrets, so that the cookie's length says nothing about them.
function pack(url: string): string {
  const packed = deflateRawSync(url).toString('base64url')
  if (packed.length <= LONGEST_PACKED_URL) return packed
  throw new Problem(
    'bad_return_url',
    'The address to return to is too long to keep. Use one of under 1,100 characters.',
    {
      link: { href: '/bff/login', label: 'Sign in without it' },
    },
  )
}

/** The sealed cookies that carry a login or a logout across the visit to the provider. They are always `Lax`. */
export class LoginCookies {
  readonly #keyring: Keyring

  constructor(keyring: Keyring) {
    this.#keyring = keyring
  }

  /** Gives about how many bytes of headers it has added. */
  beginLogin(reply: FastifyReply, site: Site, login: PendingLogin): number {
    const name = loginName(site, stateOf(login.seed))
    const own = this.#set(reply, site, name, login)
    let total = own
    const others = cookiePairs(reply.request.headers.cookie)
      .filter(([other]) => other.startsWith(loginName(site, '')) && /^[\w.-]+$/.test(other))
      .map(([other, value]) => ({
        name: other,
        size: other.length + value.length + 3,
        at: this.#open(other, value)?.at ?? 0,
      }))
      .sort((a, b) => b.at - a.at)
    const firstSurplus = others.findIndex(({ size }) => {
      total += size
      return total > BUDGET_BYTES
    })
    const surplus = firstSurplus < 0 ? [] : others.slice(firstSurplus).slice(-MOST_CLEARED_AT_ONCE)
    for (const cookie of surplus) reply.clearCookie(cookie.name, cookieOptions(site))
    return own + surplus.length * CLEARING_BYTES
  }

  /** The login that `state` belongs to, if this browser began it. Its cookie is cleared. */
  finishLogin(reply: FastifyReply, site: Site, state: string): PendingLogin | undefined {
    const login = this.#take<PendingLogin>(reply, site, loginName(site, state))
    return login && stateOf(login.seed) === state ? login : undefined
  }

  rememberAttempt(reply: FastifyReply, site: Site, { id, count }: LoginAttempt): void {
    reply.setCookie(attemptName(site), `${count}.${id}`, { ...cookieOptions(site), maxAge: ATTEMPT_S })
  }

  /** It is not sealed, since replicas whose secrets differ are one cause of a loop. */
  lastAttempt({ headers, site }: RequestContext): LoginAttempt | undefined {
    const [, count, id] = /^(\d)\.(.+)$/.exec(cookieValues(headers.cookie, attemptName(site))[0] ?? '') ?? []
    return id ? { id, count: Number(count) } : undefined
  }

  forgetAttempt(reply: FastifyReply, site: Site): void {
    if (this.lastAttempt(reply.request.context)) reply.clearCookie(attemptName(site), cookieOptions(site))
  }

  beginLogout(reply: FastifyReply, site: Site, returnUrl: string): number {
    this.forgetAttempt(reply, site)
    return this.#set(reply, site, logoutName(site), { returnUrl }) + CLEARING_BYTES
  }

  finishLogout(reply: FastifyReply, site: Site): string | undefined {
    return this.#take(reply, site, logoutName(site))?.returnUrl
  }

  #set(reply: FastifyReply, site: Site, name: string, pending: Pending): number {
    const value = this.#keyring.seal(
      JSON.stringify({ ...pending, returnUrl: pack(pending.returnUrl), at: Date.now() }),
      name,
    )
    reply.setCookie(name, value, { ...cookieOptions(site), maxAge: LIFE_MS / 1000 })
    return name.length + value.length
  }

  #open<T extends Pending>(name: string, value: string): (T & { at: number }) | undefined {
    const pending = this.#keyring.jsonOf<T & { at: number }>(value, name)
    return pending && Date.now() - pending.at < LIFE_MS ? pending : undefined
  }

  #take<T extends Pending>(reply: FastifyReply, site: Site, name: string): T | undefined {
    const [pending] = cookieValues(reply.request.headers.cookie, name).flatMap(
      (value) => this.#open<T>(name, value) ?? [],
    )
    if (!pending) return undefined
    reply.clearCookie(name, cookieOptions(site))
    return { ...pending, returnUrl: inflateRawSync(Buffer.from(pending.returnUrl, 'base64url')).toString() }
  }
}

const loginName = (site: Site, state: string) => `${site.cookieName}.login.${state.slice(0, 10)}`
const attemptName = (site: Site) => `${site.cookieName}.login.attempt`
const logoutName = (site: Site) => `${site.cookieName}.logout`
