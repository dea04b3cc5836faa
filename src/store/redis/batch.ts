/**
 * Runs `work` once for all who ask until `start` settles, and gives each their item's result. A caller never joins
 * a run that has begun, so the result is newer than everything that happened before the call, a logout too.
 */
export function batched<T, R>(
  work: (items: T[]) => Promise<(R | Promise<R>)[]>,
  start: (previousRun: Promise<unknown>) => Promise<unknown>,
  largest = Infinity,
): (item: T) => Promise<R> {
  let open: T[] | undefined
  let run: ReturnType<typeof work> = Promise.resolve([])
  return (item) => {
    if (!open || open.length >= largest) {
      const items: T[] = []
      open = items
      run = start(run.catch(() => {})).then(() => {
        if (open === items) open = undefined
        return work(items)
      })
    }
    const index = open.push(item) - 1
    return run.then((results) => results[index] as R)
  }
}
