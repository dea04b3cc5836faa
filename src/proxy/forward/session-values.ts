import { isDeepStrictEqual } from 'node:util'
import { Problem } from '../../base/problem.ts'
import { pairsOf } from '../../http/header-list.ts'
import type { SessionRecord } from '../../session/record.ts'
import type { Records } from '../../store/records.ts'
import type { Call } from '../call.ts'
import { SESSION_HEADER } from './response-headers.ts'

const LONGEST_VALUE = 256

function changesIn(headers: string[], allowed: string[]): [name: string, value: string][] {
  const lines = pairsOf(headers).flatMap(([name, value]) => (name.toLowerCase() === SESSION_HEADER ? value : []))
  const changes = [...new URLSearchParams(Buffer.from(lines.join('&'), 'latin1').toString())]
  if (changes.every(([name, value]) => allowed.includes(name) && value.length <= LONGEST_VALUE)) return changes
  throw new Problem('upstream_unreachable', 'This service gave an answer that cannot be used. Tell its operator.', {
    reason: `Coatcheck-Session names a value that is not in sessionValues, or is over ${LONGEST_VALUE} characters`,
  })
}

/** Saves what the upstream's `Coatcheck-Session` header sets. An empty value removes one. */
export async function keepValues(
  { caller, route }: Call,
  headers: string[],
  records: Records<SessionRecord>,
): Promise<void> {
  const changes = Object.fromEntries(changesIn(headers, route.sessionValues))
  if (!caller?.session) return
  await records.update(caller.session.key, (record) => {
    const values = Object.fromEntries(Object.entries({ ...record.values, ...changes }).filter(([, value]) => value))
    return isDeepStrictEqual(values, record.values ?? {}) ? record : { ...record, values }
  })
}
