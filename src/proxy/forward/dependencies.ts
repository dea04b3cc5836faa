import type { Outgoing } from '../../credentials/shared/credential.ts'
import type { Log } from '../../observe/log.ts'
import type { Tracer } from '../../observe/tracing.ts'
import type { SessionRecord } from '../../session/record.ts'
import type { Keyring } from '../../store/keyring.ts'
import type { Records } from '../../store/records.ts'
import type { OpenCalls } from '../admit/open-calls.ts'
import type { Call } from '../call.ts'
import type { HeaderDependencies } from './response-headers.ts'

export interface ForwardDependencies extends HeaderDependencies {
  openCalls: Pick<OpenCalls, 'add' | 'delete'>
  records: Records<SessionRecord>
  keyring: Keyring
  limits: { bodyIdleTimeout: number; sendIdleTimeout: number }
  log: Log
  tracer: Tracer | undefined
  /** An embedding server's last word on the headers. */
  amend?(call: Call, outgoing: Outgoing): Promise<void>
}
