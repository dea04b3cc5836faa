import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { VERSION } from '../base/version.ts'
import { END_REASONS, type Events, REFRESH_OUTCOMES } from './events.ts'
import { lostLogLines } from './log-output.ts'

const BUCKETS_S = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30]
/** The statuses that alerts read. */
const WATCHED_STATUSES = [200, 500, 502, 503, 504]

export interface MetricSources {
  providers: string[]
  links: string[]
  /** The names under which providers and links are called. */
  servers: string[]
  routes(): string[]
  openStreams(): number
  /** Nothing, while the store cannot say. */
  sessions(): Promise<number | undefined>
}

type Labels = Record<string, readonly (string | number)[]>

/** Prometheus sees no increase in a series' first sample, so each known one starts at zero. */
function startAtZero(made: Counter, labels: Labels): void {
  const combinations = Object.entries(labels).reduce<Record<string, string | number>[]>(
    (partial, [name, values]) => partial.flatMap((others) => values.map((value) => ({ ...others, [name]: value }))),
    [{}],
  )
  for (const combination of combinations) made.inc(combination, 0)
}

function makersFor(registry: Registry) {
  const about = (name: string, help: string, labelNames: string[] = []) => ({
    name: `coatcheck_${name}`,
    help,
    labelNames,
    registers: [registry],
  })
  function counter(name: string, help: string, labels: Labels = {}): Counter {
    const made = new Counter(about(name, help, Object.keys(labels)))
    startAtZero(made, labels)
    return made
  }
  /** A listener that counts its event. The event's arguments are the labels' values. */
  function counting(name: string, help: string, labels: Labels = {}) {
    const made = counter(name, help, labels)
    return (...values: unknown[]) => made.labels(...Object.keys(labels).map((_, index) => String(values[index]))).inc()
  }
  return { about, counter, counting }
}

type Makers = ReturnType<typeof makersFor>

function countRequests({ about, counter }: Makers, events: Events, sources: MetricSources): void {
  const labels = () => ({ route: sources.routes(), status: WATCHED_STATUSES })
  const requests = counter('requests_total', 'Requests, by route and status.', labels())
  const help = 'From a request to the end of its answer. Not for sockets and event streams.'
  const durations = new Histogram({ ...about('request_duration_seconds', help, ['route']), buckets: BUCKETS_S })
  events.on('reload', () => startAtZero(requests, labels()))
  events.on('answered', ({ route, status, ms, isEndless }) => {
    requests.inc({ route, status })
    if (!isEndless) durations.observe({ route }, ms / 1000)
  })
}

function countLogins({ counter }: Makers, events: Events, { providers, links }: MetricSources): void {
  const logins = counter('logins_total', 'Logins that came back, by outcome.', {
    provider: [...providers, 'unknown'],
    outcome: ['signed_in', 'refused', 'failed'],
  })
  const connections = counter('link_connections_total', 'Attempts to connect a link, by outcome.', {
    link: links,
    outcome: ['connected', 'refused', 'failed'],
  })
  events.on('login', ({ provider }) => logins.inc({ provider, outcome: 'signed_in' }))
  events.on('link_connected', ({ link }) => connections.inc({ link, outcome: 'connected' }))
  events.on('login_refused', ({ provider = 'unknown', link, outcome }) =>
    link ? connections.inc({ link, outcome }) : logins.inc({ provider, outcome }),
  )
}

function countEvents({ counting }: Makers, events: Events, { servers: provider }: MetricSources): void {
  const outcomes = { provider, outcome: REFRESH_OUTCOMES }
  const endings = counting('sessions_ended_total', 'Sessions that ended before their time.', { reason: END_REASONS })
  const refusals = "Requests with a bound session's cookie and no good proof of its device."
  const unconfirmed = 'Writes that went on though no Redis replica had them.'
  const errors = 'Calls to a provider with no answer, a 429 or a 5xx.'
  const rejections = "Calls in which a provider rejected the gateway's own secret or key."
  events
    .on('refresh', counting('refreshes_total', 'Uses of a refresh token, by outcome.', outcomes))
    .on('session_ended', ({ reason }) => endings(reason))
    .on('device_bound', counting('device_bindings_total', 'Sessions that were bound to a device.'))
    .on('device_refused', counting('device_refusals_total', refusals))
    .on('lease_wait', counting('lease_waits_total', 'Refreshes that waited for another process.'))
    .on('store_error', counting('store_errors_total', 'Calls to Redis that failed.'))
    .on('store_unconfirmed_write', counting('store_unconfirmed_writes_total', unconfirmed))
    .on('provider_error', counting('provider_errors_total', errors, { provider: [...provider, 'aws:sts'] }))
    .on('client_rejected', counting('client_rejections_total', rejections, { provider }))
}

function showState({ about }: Makers, events: Events, sources: MetricSources): void {
  new Gauge(about('build_info', 'Always 1. Its label is the version.', ['version'])).set({ version: VERSION }, 1)
  const reloaded = new Gauge(about('last_reload_successful', 'Whether the files were sound when they were last read.'))
  reloaded.set(1)
  events.on('reload', (hasSucceeded) => reloaded.set(Number(hasSucceeded)))
  const lostLines: Counter = new Counter({
    ...about('log_lines_lost_total', 'Log lines that could not be written.'),
    collect() {
      lostLines.reset()
      lostLines.inc(lostLogLines())
    },
  })
  const streams: Gauge = new Gauge({
    ...about('open_streams', 'WebSockets, event streams and other responses under way.'),
    collect: () => streams.set(sources.openStreams()),
  })
  const sessions: Gauge = new Gauge({
    ...about('sessions', 'Sessions in the store. Every replica gives the same total.'),
    async collect() {
      const count = await sources.sessions()
      if (count === undefined) sessions.remove()
      else sessions.set(count)
    },
  })
}

/** Every label comes from the settings or from a fixed list. None takes a caller's text. */
export function collectMetrics(events: Events, sources: MetricSources): Registry {
  const registry = new Registry()
  for (const add of [countRequests, countLogins, countEvents, showState]) add(makersFor(registry), events, sources)
  collectDefaultMetrics({ register: registry })
  return registry
}
