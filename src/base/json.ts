import { attempt } from './attempt.ts'

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Nothing, for text that is not JSON. */
export const parseJson = (text: string): unknown => attempt(() => JSON.parse(text))

/** The object in a JSON body, or an empty one. */
export function objectIn(body: string): Record<string, unknown> {
  const value = parseJson(body)
  return isObject(value) ? value : {}
}
