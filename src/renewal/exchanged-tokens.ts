import { reasonOf } from '../base/problem.ts'
import type { Log } from '../observe/log.ts'
import { backoffAfter, type Grant, type Token, withBackoff, withToken } from '../session/grant.ts'
import { onGrant, type Session, type SessionRecord, whoIs } from '../session/record.ts'
import type { Records } from '../store/records.ts'
import { audienceName } from './audience.ts'

const MOST_KEPT = 32

export const derivedName = (...terms: unknown[]): string => audienceName('derived', ...terms)

/** Session values can call for any number of tokens, so only the newest are kept. */
function newest<T>(
  entries: Record<string, T | undefined>,
  timeOf: (entry: T) => number,
): Record<string, T | undefined> {
  const derived = Object.entries(entries).flatMap(([name, entry]) =>
    entry && name.startsWith('derived:') ? [{ name, at: timeOf(entry) }] : [],
  )
  const surplus = derived.sort((a, b) => b.at - a.at).slice(MOST_KEPT)
  return { ...entries, ...Object.fromEntries(surplus.map(({ name }) => [name, undefined])) }
}

const pruned = (grant: Grant): Grant => ({
  ...grant,
  tokens: newest(grant.tokens, (token) => token.receivedAt),
  backoffs: newest(grant.backoffs, (backoff) => backoff.retryAt),
})

/** Gets a token by exchange, and keeps it in the session. Runs under a lease. */
export async function deriveToken(
  { records, log }: { records: Records<SessionRecord>; log: Log },
  { key, record }: Session,
  name: string,
  derive: (record: SessionRecord) => Promise<Token>,
): Promise<Session | undefined> {
  const save = (change: (grant: Grant) => Grant) =>
    records.update(
      key,
      onGrant((grant) => pruned(change(grant))),
    )
  return derive(record).then(
    (token) => save((grant) => withToken(grant, name, token)),
    (error) => {
      log.warn({ ...whoIs(key, record, undefined), reason: reasonOf(error) }, 'an exchange failed. The session is kept')
      return save((grant) => withBackoff(grant, name, backoffAfter(error, grant.backoffs[name])))
    },
  )
}

/** The token that another is derived from. An expired one is never sent. */
export function unexpired(token: Token | undefined): string {
  if (!token || Date.now() >= token.expiresAt) throw new Error('the token to exchange has expired')
  return token.value
}
