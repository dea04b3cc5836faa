import { Agent, request } from 'undici'
import { loadConfiguration } from '../config/load/load.ts'
import { CONFIG_FLAG, localHostOf, readFlags, sourcesFor } from './flags.ts'

const TIMEOUT_MS = 3000

/** A container's health check does not get the server's `--config`, so it may find no settings. */
function listenerOf(file: string | undefined): { host: string; port: number | string; tls?: unknown } {
  try {
    return loadConfiguration(sourcesFor(file)).settings.listen
  } catch (error) {
    if (file) throw error
    return { host: '127.0.0.1', port: process.env.COATCHECK_LISTEN_PORT || 3000 }
  }
}

export async function run(args: string[]): Promise<void> {
  const { host, port, tls } = listenerOf(readFlags(args, CONFIG_FLAG).values.config)
  const { statusCode, body } = await request(`${tls ? 'https' : 'http'}://${localHostOf(host)}:${port}/healthz`, {
    // The certificate is for the public name, and this call sends nothing.
    dispatcher: new Agent({ connect: { rejectUnauthorized: false } }),
    signal: AbortSignal.timeout(TIMEOUT_MS),
    reset: true,
  })
  await body.dump()
  if (statusCode !== 200) throw new Error(`/healthz answered ${statusCode}`)
}
