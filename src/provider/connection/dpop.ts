import { createHash, createPrivateKey, generateKeyPairSync, type KeyObject, randomUUID } from 'node:crypto'
import { type JWK, SignJWT } from 'jose'
import type { Answer } from './transport.ts'

/** A private P-256 key, as it is stored. */
export type DpopKey = JWK

const BAD_PROOF = /invalid_dpop_proof|DPoP.*mismatch/i

const imported = new WeakMap<DpopKey, KeyObject>()

/** Nothing, where the provider has `dpop` off. */
export const newDpopKeyFor = ({ settings }: { settings: { dpop: boolean } }): DpopKey | undefined =>
  settings.dpop ? generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ format: 'jwk' }) : undefined

/** Makes DPoP proofs (RFC 9449) for one server, and remembers the nonce that it last asked for. */
export class DpopSigner {
  #nonce: string | undefined
  /** Which of its names the server took last. */
  #choice = 0

  acceptNonce(nonce: unknown): void {
    if (typeof nonce === 'string' && /^[!-~]{1,1024}$/.test(nonce)) this.#nonce = nonce
  }

  prove(key: DpopKey, method: string, url: string, token?: string): Promise<string> {
    const { kty, crv, x, y } = key
    const privateKey = imported.get(key) ?? createPrivateKey({ key: { ...key }, format: 'jwk' })
    imported.set(key, privateKey)
    const ath = token && createHash('sha256').update(token).digest('base64url')
    return new SignJWT({ htm: method, htu: url.replace(/[?#].*/s, ''), nonce: this.#nonce, ath, jti: randomUUID() })
      .setProtectedHeader({ typ: 'dpop+jwt', alg: 'ES256', jwk: { kty, crv, x, y } })
      .setIssuedAt()
      .sign(privateKey)
  }

  /** Makes a call with a proof. It is repeated if the server wants a new nonce, or another of its `names`, in it. */
  async call(
    key: DpopKey,
    method: string,
    names: string[],
    token: string | undefined,
    send: (proof: string) => Promise<Answer>,
  ): Promise<Answer> {
    const mayRetry = { nonce: true, name: names.length > 1 }
    for (let choice = this.#choice; ; ) {
      const answer = await send(await this.prove(key, method, names[choice % names.length] ?? '', token))
      this.acceptNonce(answer.headers['dpop-nonce'])
      const objection = answer.status < 400 ? '' : `${answer.headers['www-authenticate']} ${answer.body}`
      const cause = asksForNonce(objection) ? 'nonce' : BAD_PROOF.test(objection) ? 'name' : undefined
      if (answer.status < 400 && names.length > 1) this.#choice = choice
      if (!cause || !mayRetry[cause]) return answer
      mayRetry[cause] = false
      if (cause === 'name') choice = 1 - choice
    }
  }
}

export const asksForNonce = (challenge: unknown): boolean => /\buse_dpop_nonce\b/.test(String(challenge))
