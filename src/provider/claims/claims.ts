import { isObject, parseJson } from '../../base/json.ts'

export type Claims = Record<string, unknown>

/** A claim by its literal name, else by a dotted path, whose steps may have dots of their own. */
export function claimAt(claims: Claims, name: string): unknown {
  if (Object.hasOwn(claims, name)) return claims[name]
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
    const inner = Object.hasOwn(claims, name.slice(0, dot)) && claims[name.slice(0, dot)]
    const found = isObject(inner) ? claimAt(inner, name.slice(dot + 1)) : undefined
    if (found !== undefined) return found
  }
  return undefined
}

/** A claim's values as text, whether it is one value, a list, or a list written inside a string. */
export function valuesOf(claim: unknown): string[] {
  const value = typeof claim === 'string' && claim.trimStart().startsWith('[') ? (parseJson(claim) ?? claim) : claim
  const items: unknown[] = Array.isArray(value) ? value : [value]
  return items.filter((item) => item !== '' && ['string', 'number', 'boolean'].includes(typeof item)).map(String)
}

/** Providers write a flag as JSON's own, as text or as a number. */
export const isTrue = (flag: unknown): boolean => /^(true|1)$/i.test(valuesOf(flag).join())
