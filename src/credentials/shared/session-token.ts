import { loginRequired, type Problem } from '../../base/problem.ts'
import { DpopSigner } from '../../provider/connection/dpop.ts'
import { type Audience, canObtain } from '../../renewal/audience.ts'
import type { Renewal } from '../../renewal/renewal.ts'
import type { Token } from '../../session/grant.ts'
import type { Session, SessionRecord } from '../../session/record.ts'
import { bearer } from './bearer.ts'
import { REJECTION_PERIOD_MS, type UpstreamCredential } from './credential.ts'

type Source = (holder: { session?: Session } | undefined, requestId: string) => Promise<UpstreamCredential> | undefined

/** Shows one of the tokens that a session holds, renewing it as needed. `ended` is the answer if the session goes. */
export function sessionToken(
  renewal: Renewal,
  audienceOf: (record: SessionRecord) => Audience,
  ended: () => Problem = loginRequired,
): Source {
  const dpopSigner = new DpopSigner()
  const made = new WeakMap<Token, UpstreamCredential>()

  async function obtain(current: Session | undefined, requestId: string): Promise<UpstreamCredential> {
    if (!current) throw ended()
    const audience = audienceOf(current.record)
    const session = await renewal.fresh(current, audience, requestId)
    // The renewal may have shown that another of the session's tokens has to serve.
    if (session !== current && (!session || audienceOf(session.record).name !== audience.name))
      return obtain(session, requestId)
    const token = session?.record.grant.tokens[audience.name]
    if (!session || !token) throw ended()
    return made.get(token) ?? credentialOf(session, audience, token)
  }

  function credentialOf(session: Session, audience: Audience, token: Token): UpstreamCredential {
    const { record } = session
    audience.judge?.(record, token)
    const credential = bearer(token, { key: record.grant.dpopKey, dpopSigner }, async (requestId) => {
      // Some providers revoke a token when they renew it.
      const renewed = await renewal.afterRenewal(session, audience)
      if (renewed) return obtain(renewed, requestId)
      const may =
        canObtain(record.grant, audience) &&
        (await renewal.reserveEarlyRenewal(session, audience, 'rejection', REJECTION_PERIOD_MS))
      return may ? obtain(await renewal.replace(session, audience, requestId), requestId) : undefined
    })
    made.set(token, credential)
    return credential
  }

  return (holder, requestId) => holder?.session && obtain(holder.session, requestId)
}
