/** The pairs of a `Cookie` header, as written. @fastify/cookie keeps only the first of a name, and decodes it. */
export function cookiePairs(header: string | undefined): [name: string, value: string][] {
  const pairs: [string, string][] = []
  for (const pair of header?.split(';') ?? []) {
    const equals = pair.indexOf('=')
    if (equals >= 0) pairs.push([pair.slice(0, equals).trim(), pair.slice(equals + 1).trim()])
  }
  return pairs
}

/** Every cookie of that name. A browser sends several where their paths or domains differ. */
export const cookieValues = (header: string | undefined, name: string): string[] =>
  cookiePairs(header)
    .filter(([other]) => other === name)
    .map(([, value]) => value)

/**
 * Tests whether one `name=value` pair is the gateway's, under any prefix, letter case or sub-path.
 * That includes a nameless cookie whose value a browser would send back as one of ours.
 */
export function ownCookieTest(cookieName: string): (pair: string) => boolean {
  const pattern = new RegExp(
    `^[\\s=]*(__(host|secure|http)-(http-)?)?${cookieName}(\\.((login|at)\\.[^=]*|logout|device))?\\s*(=|;|$)`,
    'i',
  )
  return (pair) => pattern.test(pair)
}
