import { reasonOf } from '../../base/problem.ts'

export const PROBE_TIMEOUT_MS = 5000

/** One thing that `check --live` tries. */
export interface Probe {
  name: string
  /** Gives what it found. Rejects with a `Doubt` for a warning, with `Unknowable` where it cannot tell, and with any other error for a failure. */
  attempt(): Promise<string>
  fix: string
  /** Tried only if this one passes. */
  next?: Probe[]
}

/** Makes the probes of one provider or route. */
export const probesOf =
  (subject: string) =>
  (what: string, attempt: Probe['attempt'], fix = ''): Probe => ({ name: `${subject}: ${what}`, attempt, fix })

/** A finding that may be harmless. */
export class Doubt extends Error {
  /** In place of the probe's. */
  readonly fix: string | undefined

  constructor(message: string, fix?: string) {
    super(message)
    this.fix = fix
  }
}

/** What only a real login would show. */
export class Unknowable extends Error {}

/** Gives a line for each probe. */
export async function tryAll(probes: Probe[] = []): Promise<string[]> {
  const tryOne = ({ name, attempt, fix, next }: Probe) =>
    attempt().then(
      async (found) => [`ok    ${name}: ${found}`, ...(await tryAll(next))],
      async (error) =>
        error instanceof Unknowable
          ? [`?     ${name}: not checked: ${error.message}`, ...(await tryAll(next))]
          : [`${error instanceof Doubt ? 'warn' : 'FAIL'}  ${name}: ${reasonOf(error)}\n      ${error.fix ?? fix}`],
    )
  return (await Promise.all(probes.map(tryOne))).flat()
}
