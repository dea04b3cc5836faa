// The request target and `Host`, as RFC 9112, 3.2 has them.

import type { IncomingMessage } from 'node:http'
import { Problem } from '../../base/problem.ts'
import { headerIn } from '../header-list.ts'

const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)/i
/** It leaves out a user's name, and the comma of two headers that have been joined. */
const AUTHORITY = /^[\w.~%!$&'()*+;=:[\]-]*$/

export interface Target {
  /** Only in the absolute form, where it takes the place of `Host`. */
  authority: string | undefined
  path: string
  /** With its `?`, or empty. */
  query: string
}

export function readTarget(target: string): Target {
  const absolute = target[0] === '/' ? null : ABSOLUTE_FORM.exec(target)
  const questionMark = target.indexOf('?')
  const end = questionMark < 0 ? target.length : questionMark
  return { authority: absolute?.[1], path: target.slice(absolute?.[0].length, end) || '/', query: target.slice(end) }
}

/** A cache or a proxy in front might take such a request for another site's than the gateway does. */
export function ambiguousHost({ rawHeaders }: IncomingMessage, { authority }: Target): Problem | undefined {
  const isOneHost = (text = '') => AUTHORITY.test(text)
  if (isOneHost(headerIn(rawHeaders, 'host')) && authority !== '' && isOneHost(authority)) return undefined
  return new Problem('bad_request', 'The request must name one host, with no user name.')
}
