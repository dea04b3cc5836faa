// Headers in a flat list, as Node and undici have them: name, value, name, value.

export const pairsOf = (headers: string[]): [name: string, value: string][] =>
  headers.flatMap((name, index) => (index % 2 === 0 ? [[name, headers[index + 1] as string]] : []))

/** All the values of one header, joined. */
export function headerIn(headers: string[], wanted: string): string | undefined {
  let found: string | undefined
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as string
    if (name.length !== wanted.length || name.toLowerCase() !== wanted) continue
    found = found === undefined ? headers[index + 1] : `${found}, ${headers[index + 1]}`
  }
  return found
}

/** Removes each header whose lower-case name passes the test. */
export function removeHeaders(headers: string[], isRemoved: (name: string) => boolean): void {
  let kept = 0
  for (let index = 0; index < headers.length; index += 2) {
    if (isRemoved((headers[index] as string).toLowerCase())) continue
    headers[kept++] = headers[index] as string
    headers[kept++] = headers[index + 1] as string
  }
  headers.length = kept
}

export function setHeader(headers: string[], name: string, value: string): void {
  removeHeaders(headers, (other) => other === name)
  headers.push(name, value)
}

/** The items of a comma-separated value. A pattern with `\s*` around the comma would take quadratic time. */
export const itemsOf = (value: string | undefined): string[] =>
  value?.split(',').flatMap((item) => item.trim() || []) ?? []

/** Keeps `Vary` on one line, since nginx before 1.23 reads only the last. */
export function addVary(headers: string[], ...names: string[]): void {
  const listed = itemsOf(headerIn(headers, 'vary'))
  const known = new Set(listed.map((name) => name.toLowerCase()))
  const added = known.has('*') ? [] : names.filter((name) => !known.has(name.toLowerCase()))
  setHeader(headers, 'vary', [...listed, ...added].join(', '))
}

/** CGI and its heirs give `X-User`, `X_User` and `X.User` the same name. */
export const foldHeaderName = (lowerCase: string): string => lowerCase.replace(/[^a-z0-9-]/g, '-')

const MOST_NAMES_KEPT = 1000
const LONGEST_NAME_KEPT = 64

/** Remembers what a function says of each header name. Nearly every request has the same few. */
export function byHeaderName<T>(judge: (name: string) => T): (name: string) => T {
  const known = new Map<string, T>()
  return (name) => {
    const kept = known.get(name)
    if (kept !== undefined) return kept
    if (known.size >= MOST_NAMES_KEPT) known.clear()
    const verdict = judge(name)
    if (name.length <= LONGEST_NAME_KEPT) known.set(name, verdict)
    return verdict
  }
}
