// Starts each proxy on a core of its own, and the upstream on the other.
import { execFileSync } from 'node:child_process'
import { chmodSync, openSync } from 'node:fs'
import { dirname } from 'node:path'
import { findProgram } from '../scripts/programs.js'
import { startChild } from '../test/support/child.js'
import { folderWith } from '../test/support/folder.js'
import { CLI, SECRET } from '../test/support/gateway.js'
import { send } from '../test/support/http.js'
import { freePort } from '../test/support/ports.js'
import { sleep } from '../test/support/wait.js'

/** What runs the gateway and the floor, with the flags that the image and the systemd unit give it. */
export const runtime = { node: process.execPath, flags: ['--no-memory-reducer', '--max-semi-space-size=16'] }
const SINK = `${folderWith()}/sink.sock`
chmodSync(dirname(SINK), 0o755)
const [PROXY_CORE, OTHER_CORE] = ['0', '1']

/** Whatever this process starts from now on stays off the proxy's core. */
export const leaveProxyCore = () => execFileSync('taskset', ['-acp', OTHER_CORE, String(process.pid)])

export async function start(t, { name, port, core = PROXY_CORE, files = {}, env, command }) {
  const cwd = folderWith(files)
  // nginx and Apache read as an unprivileged user.
  for (const folder of [dirname(cwd), cwd]) chmodSync(folder, 0o755)
  const log = openSync(`${cwd}/output`, 'a')
  const startedAt = performance.now()
  const options = {
    cwd,
    stdio: ['ignore', log, 'pipe'],
    env: { PATH: process.env.PATH, HOME: cwd, NODE_ENV: 'production', ...env },
    stopWith: 'SIGTERM',
    // Apache stops by signalling its whole process group, so it needs one of its own.
    detached: true,
  }
  const child = startChild(t, 'taskset', ['-c', core, ...command(cwd)], options)
  const url = `http://127.0.0.1:${port}`
  while (!(await send(`${url}/healthz`).catch(() => false))) {
    if (performance.now() - startedAt > 30_000) throw new Error(`${name} did not start:\n${child.output}`)
    await sleep(10)
  }
  return { name, url, pid: child.pid, cwd, startMs: performance.now() - startedAt }
}

const nginx = (t, name, port, core, body, files) =>
  start(t, {
    name,
    port,
    core,
    files: {
      ...files,
      'nginx.conf': `daemon off; pid pid; error_log stderr; events { worker_connections 4096; }
        http { access_log off; sendfile on; keepalive_requests 100000000; keepalive_timeout 900s; ${body} }`,
    },
    command: (cwd) => [findProgram('nginx-light'), '-p', cwd, '-c', 'nginx.conf', '-e', 'stderr'],
  })

export const startUpstream = async (t, port) =>
  nginx(
    t,
    'upstream',
    port,
    OTHER_CORE,
    `server { listen 127.0.0.1:${port}; root .;
      if ($http_authorization !~ "^Bearer ey") { return 401; }
      client_max_body_size 0;
       location = /api/small { return 200 "${'x'.repeat(1024)}"; }
       # Passing a request on is what makes nginx read its whole body before it answers.
       location = /api/upload { client_body_buffer_size 2m; proxy_pass_request_body off; proxy_set_header Content-Length ""; proxy_pass http://unix:${SINK}; } }
     server { listen unix:${SINK}; return 200 "${'x'.repeat(1024)}"; }`,
    { 'api/large': Buffer.alloc(2 ** 20) },
  )

export function startCoatcheck(
  t,
  { port, provider, redisUrl, upstream },
  {
    name = 'coatcheck',
    routes = 10,
    more = [],
    node = [],
    cli = CLI,
    env,
    route = { upstream: `${upstream}/api` },
    ...settings
  } = {},
) {
  const others = Array.from({ length: routes - 1 }, (_, index) => ({ path: `/api/service-${index}`, upstream }))
  const files = {
    'routes/all.json': [{ path: '/api', ...route }, ...others, ...more],
    'coatcheck.yaml': {
      publicUrl: `http://127.0.0.1:${port}`,
      listen: { port },
      secret: SECRET,
      provider: provider.settings,
      redis: { url: redisUrl },
      limits: { loginsPerMinute: 0 },
      ...settings,
    },
  }
  return start(t, { name, port, files, env, command: () => [runtime.node, ...runtime.flags, ...node, cli, 'serve'] })
}

/** nginx on the other core, which asks `check` about each call and then carries it. */
export async function startAuthRequest(t, name, check, publicHost, upstream) {
  const port = await freePort()
  const { host, pathname } = new URL(check)
  const pool = (id, address) => `upstream ${id} { server ${address}; keepalive 128; keepalive_requests 100000000; }`
  const keepAlive = 'proxy_http_version 1.1; proxy_set_header Connection "";'
  return nginx(
    t,
    name,
    port,
    OTHER_CORE,
    `${pool('api', new URL(upstream).host)} ${pool('check', host)}
     server { listen 127.0.0.1:${port};
       location /api/ { auth_request /check; auth_request_set $token $upstream_http_authorization; proxy_pass http://api; ${keepAlive}
         proxy_set_header Authorization $token; proxy_set_header Cookie ""; }
       location = /check { internal; proxy_pass http://check${pathname}; ${keepAlive} proxy_pass_request_body off;
         proxy_set_header X-Forwarded-Method $request_method; proxy_set_header X-Forwarded-Host ${publicHost};
         proxy_set_header X-Forwarded-Uri $request_uri; } }`,
  )
}
