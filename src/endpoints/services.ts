import type { ApiTokens } from '../account/api-tokens.ts'
import type { Links } from '../account/links.ts'
import type { Settings } from '../config/schema/settings.ts'
import type { Proxies } from '../http/request/forwarded.ts'
import type { Sites } from '../http/sites.ts'
import type { Events } from '../observe/events.ts'
import type { Log } from '../observe/log.ts'
import type { Tracer } from '../observe/tracing.ts'
import type { Providers } from '../provider/provider.ts'
import type { Callers } from '../proxy/admit/callers.ts'
import type { Routes } from '../proxy/match/routes.ts'
import type { Renewal } from '../renewal/renewal.ts'
import type { Census } from '../session/census.ts'
import type { SessionCookies } from '../session/cookie.ts'
import type { DeviceBinding } from '../session/device/binding.ts'
import type { LoginCookies } from '../session/login-cookies.ts'
import type { SessionRecord } from '../session/record.ts'
import type { Sessions } from '../session/sessions.ts'
import type { SignOuts } from '../session/sign-outs.ts'
import type { SessionTerminator } from '../session/terminator.ts'
import type { SignedInUser } from '../session/user.ts'
import type { Keyring } from '../store/keyring.ts'
import type { Records } from '../store/records.ts'
import type { Store } from '../store/store.ts'

/** Everything that a running gateway is made of. Each endpoint picks the few that it may touch. */
export interface Services {
  settings: Settings
  sites: Sites
  proxies: Proxies
  routes: Routes
  providers: Providers
  store: Store
  keyring: Keyring
  records: Records<SessionRecord>
  sessions: Sessions
  census: Census
  terminator: SessionTerminator
  signOuts: SignOuts
  renewal: Renewal
  cookies: SessionCookies
  /** Absent unless `session.deviceBinding` is on. */
  deviceBinding: DeviceBinding | undefined
  loginCookies: LoginCookies
  callers: Callers
  apiTokens: ApiTokens
  links: Links
  events: Events
  log: Log
  tracer: Tracer | undefined
  /** An embedding server's last word on a login. */
  onSignIn?(user: SignedInUser): unknown
}
