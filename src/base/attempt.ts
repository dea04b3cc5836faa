/** What `work` gives, or nothing if it throws. For a parser's error, which may quote a secret, and the like. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch {
    return undefined
  }
}
