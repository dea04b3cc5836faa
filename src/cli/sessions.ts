import type { AddressInfo } from 'node:net'
import { request } from 'undici'
import { SettingsError } from '../config/findings.ts'
import { type Configuration, loadConfiguration } from '../config/load/load.ts'
import { buildGateway } from '../gateway/build.ts'
import { listenBeside } from '../gateway/listen.ts'
import { createLog } from '../observe/log.ts'
import { randomId } from '../store/keyring.ts'
import { CONFIG_FLAG, localHostOf, readFlags, sourcesWithoutRoutes } from './flags.ts'
import { formatTable } from './table.ts'

const TEXT = { type: 'string' } as const
const FLAGS = {
  ...CONFIG_FLAG,
  email: TEXT,
  sub: TEXT,
  id: TEXT,
  provider: TEXT,
  limit: TEXT,
  after: TEXT,
  json: { type: 'boolean' },
} as const
const COLUMNS = ['id', 'provider', 'sub', 'email', 'createdAt', 'lastSeenAt', 'bound', 'userAgent']
const USUAL_PAGE = '100'

interface Admin {
  url: string
  token: string | undefined
  close(): Promise<void>
}

/** Sessions in memory can be reached only through the running gateway. Those in Redis are reached without it. */
async function openAdmin({ settings, routes }: Configuration): Promise<Admin> {
  const { host, port, token } = settings.admin
  if (!settings.redis || settings.session.store === 'memory') {
    if (!port || !token) throw new SettingsError(['sessions needs Redis, or else admin.port and admin.token'])
    return { url: `http://${localHostOf(host)}:${port}`, token, close: async () => {} }
  }
  const admin = { host: '127.0.0.1', port: 0, token: randomId() }
  const own = { ...settings, admin, forwardAuth: { ...settings.forwardAuth, port: undefined } }
  const gateway = await buildGateway(own, routes, createLog(settings.log.level, process.stderr))
  await listenBeside(gateway)
  const address = gateway.admin?.server.address() as AddressInfo
  return { url: `http://${admin.host}:${address.port}`, token: admin.token, close: gateway.stop }
}

function callFor(
  action: string,
  { id, ...terms }: Record<string, string | undefined>,
): [method: 'GET' | 'DELETE', path: string] {
  const names = [id, terms.email, terms.sub].filter(Boolean).length
  if (names > 1 || (names === 0 && action !== 'list') || (id && action !== 'end'))
    throw new SettingsError(['name one user with --email or --sub, or for "end" one session with --id'])
  const given = Object.entries({
    ...terms,
    limit: terms.limit ?? (names === 0 || terms.after ? USUAL_PAGE : undefined),
  })
  const query = new URLSearchParams(given.filter((pair): pair is [string, string] => pair[1] !== undefined))
  if (action === 'list') return ['GET', `/sessions?${query}`]
  if (action === 'end') return ['DELETE', id ? `/sessions/${encodeURIComponent(id)}` : `/sessions?${query}`]
  if (action === 'unlink') return ['DELETE', `/links?${query}`]
  throw new SettingsError([`unknown action ${JSON.stringify(action)}. Give list, end or unlink`])
}

function inPlainText(answer: Record<string, unknown> | Record<string, unknown>[]): string {
  if (!Array.isArray(answer)) {
    const { ended, apiTokens = 0, removed } = answer
    return removed === undefined
      ? `Sessions ended: ${ended}. API tokens ended: ${apiTokens}.`
      : `Links removed: ${removed}.`
  }
  const rows = answer.map((session) => COLUMNS.map((name) => String(session[name] ?? '')))
  return rows.length > 0 ? formatTable([COLUMNS, ...rows]) : 'No sessions.'
}

export async function run(args: string[]): Promise<void> {
  const { values, positionals } = readFlags(args, FLAGS, 1)
  const { config, json, ...terms } = values
  const [method, path] = callFor(positionals[0] ?? 'list', terms)
  const admin = await openAdmin(loadConfiguration(sourcesWithoutRoutes(config)))
  try {
    const headers = { authorization: `Bearer ${admin.token}` }
    const response = await request(admin.url + path, { method, headers, headersTimeout: 0, reset: true })
    const answer = JSON.parse(await response.body.text())
    if (response.statusCode !== 200)
      throw response.statusCode === 400 ? new SettingsError([answer.detail]) : new Error(answer.detail)
    console.log(json ? JSON.stringify(answer) : inPlainText(answer))
    const after = /after=([\w-]+)/.exec(String(response.headers.link))?.[1]
    if (after) console.error(`There are more. Add --after=${after}`)
  } finally {
    await admin.close()
  }
}
