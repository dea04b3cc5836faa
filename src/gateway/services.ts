import { ApiTokens } from '../account/api-tokens.ts'
import { Links } from '../account/links.ts'
import type { BackgroundTasks } from '../base/background-tasks.ts'
import type { Settings } from '../config/schema/settings.ts'
import type { Services } from '../endpoints/services.ts'
import { Proxies } from '../http/request/forwarded.ts'
import { Sites } from '../http/sites.ts'
import { writeAudit } from '../observe/audit.ts'
import { Events } from '../observe/events.ts'
import type { Log } from '../observe/log.ts'
import type { Tracer } from '../observe/tracing.ts'
import { Providers } from '../provider/provider.ts'
import { Callers } from '../proxy/admit/callers.ts'
import { Routes } from '../proxy/match/routes.ts'
import { reportOldFlag } from '../renewal/narrowing.ts'
import { Renewal } from '../renewal/renewal.ts'
import { Census } from '../session/census.ts'
import { SessionCookies } from '../session/cookie.ts'
import { DeviceBinding } from '../session/device/binding.ts'
import { LoginCookies } from '../session/login-cookies.ts'
import { publicId, SESSION_FORMAT } from '../session/record.ts'
import { DeferredRevocations } from '../session/revocation/deferred.ts'
import { Revoker } from '../session/revocation/revoker.ts'
import { Sessions } from '../session/sessions.ts'
import { SignOuts } from '../session/sign-outs.ts'
import { SessionTerminator } from '../session/terminator.ts'
import { Keyring } from '../store/keyring.ts'
import { openStore } from '../store/open.ts'
import { Records } from '../store/records.ts'

const SWEEP_MS = 60_000

/** Makes each service, in the order of their dependencies. Its own type says which of them it may use. */
export async function createServices(
  settings: Settings,
  backgroundTasks: BackgroundTasks,
  log: Log,
  tracer?: Tracer,
): Promise<Services> {
  const events = new Events()
  writeAudit(events, log)
  events.on('provider_warning', (provider, message) => log.warn({ provider }, message))
  const sites = new Sites(settings)
  const store = await openStore(settings, log, events)
  const providers = new Providers(settings, events, tracer)
  for (const provider of providers.all) reportOldFlag(store, provider, settings.redis?.keyPrefix).catch(() => {})
  const keyring = new Keyring(settings.secret)
  const onCorrupt = (key: string) => events.emit('session_ended', { session: publicId(key), reason: 'corrupt' })
  const records = new Records(store, keyring, onCorrupt, SESSION_FORMAT)
  const recordsOf = <R>(what: string) =>
    new Records<R>(store, keyring, () => log.warn(`${what} was corrupt, and is removed`))
  const base = { settings, sites, store, keyring, records, providers, backgroundTasks, events, log, tracer }

  const revoker = new Revoker(log)
  const deferredRevocations: DeferredRevocations = new DeferredRevocations({
    ...base,
    revoker,
    deferred: recordsOf('a token that waited to be revoked'),
    apiTokensOf: (user) => apiTokens.grantsOf(user),
  })
  const terminator = new SessionTerminator({ ...base, revoker, deferredRevocations })
  const sessions = new Sessions(store, records, terminator, settings.session)
  const { refreshBefore, deviceProofEvery: proofEvery } = settings.session
  const core = { ...base, sessions, terminator, refreshBefore }

  const apiTokens = new ApiTokens({ ...core, listings: recordsOf("an API token's listing") })
  const links = new Links(core)
  const renewal = new Renewal(core)
  const parts = {
    ...core,
    apiTokens,
    links,
    renewal,
    proxies: new Proxies(settings.trustProxy, settings.trustRequestId),
    routes: new Routes({ ...core, renewal, links }, sites, settings.responseHeaders),
    cookies: new SessionCookies(keyring, (key) => records.exists(key)),
    loginCookies: new LoginCookies(keyring),
    deviceBinding: settings.session.deviceBinding ? new DeviceBinding({ ...base, proofEvery }) : undefined,
    census: new Census(store, records),
    signOuts: new SignOuts(core),
  }
  if (providers.all.some((provider) => provider.settings.revocationEndsSession))
    backgroundTasks.every(SWEEP_MS, () => deferredRevocations.sweep())
  return { ...parts, callers: new Callers(parts) }
}
