// The signed and authenticated values of Device Bound Session Credentials.

import { createHmac, timingSafeEqual } from 'node:crypto'
import { decodeProtectedHeader, type JWK, jwtVerify } from 'jose'
import { attempt } from '../../base/attempt.ts'
import type { Device } from '../record.ts'

export const DEVICE_ALGORITHMS = ['ES256', 'RS256']
const CHALLENGE_LIFE_MS = 60_000
const LONGEST_PROOF = 4096

/** `<time>.<MAC>`, where the MAC also covers the value's purpose. */
const stamped = ({ secret }: Device, purpose: string, time: number) =>
  `${time}.${createHmac('sha256', secret).update(`${purpose} ${time}`).digest('base64url')}`

/** The time in a value that we made for this purpose. */
function timeIn(device: Device, purpose: string, value: string): number | undefined {
  const time = Number.parseInt(value, 10)
  const [given, expected] = [Buffer.from(value), Buffer.from(stamped(device, purpose, time))]
  return given.length === expected.length && timingSafeEqual(given, expected) ? time : undefined
}

export const proofCookie = (device: Device): string => stamped(device, 'cookie', Date.now())

export const proofTimeOf = (device: Device, cookie: string): number | undefined => timeIn(device, 'cookie', cookie)

/** Nothing is stored for it, so asking for challenges cannot disturb the owner. */
export const challengeFor = (device: Device): string => stamped(device, `challenge ${device.proofs}`, Date.now())

export const isOpenChallenge = (device: Device, challenge: string): boolean =>
  Date.now() - (timeIn(device, `challenge ${device.proofs}`, challenge) ?? 0) < CHALLENGE_LIFE_MS

export type PublicKey = Pick<Device, 'publicKey' | 'algorithm'>

/** The key that a registration offers. Only its public members are kept. */
export function keyOffered(proof: string): PublicKey | undefined {
  const { alg = '', jwk } = attempt(() => decodeProtectedHeader(proof)) ?? {}
  const { kty, crv, x, y, n, e }: JWK = jwk ?? {}
  return DEVICE_ALGORITHMS.includes(alg) ? { publicKey: { kty, crv, x, y, n, e }, algorithm: alg } : undefined
}

/** The challenge that a proof answers, if this key signed it. */
export async function challengeSigned(proof: string, { publicKey, algorithm }: PublicKey): Promise<string | undefined> {
  if (proof.length > LONGEST_PROOF) return undefined
  const verified = await jwtVerify(proof, { ...publicKey }, { algorithms: [algorithm], typ: 'dbsc+jwt' }).catch(
    () => undefined,
  )
  return typeof verified?.payload.jti === 'string' ? verified.payload.jti : undefined
}
