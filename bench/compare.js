// Sets this build against another, such as a copy of dist/ with one trick taken out. docs/performance.md has the method.
import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { fromCondaForge } from '../scripts/install.js'
import { heading, median, ratio, row } from './figures.js'
import { load } from './load.js'
import { runtime, startCoatcheck } from './proxies.js'
import { scoped } from './scope.js'
import { setStage, withSessions } from './stage.js'

const [WARM_UP_S, ROUNDS, ROUND_S, TURN_MS] = [10, 9, 8, 60]

const { values, positionals } = parseArgs({ allowPositionals: true, options: { uploads: { type: 'boolean' } } })
if (positionals.length !== 1) throw new Error('Give the folder of the other build, beside dist/')
const call = values.uploads && { connections: 16, path: '/api/upload', upload: 2 ** 20 }
runtime.node = `${fromCondaForge('node-24', ['nodejs=24'])}/node`

const cpuMicroseconds = ({ pid }) => readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0] / 1000

async function costOf(gateway) {
  const before = cpuMicroseconds(gateway)
  const { requests } = await load(gateway, { ...call, seconds: ROUND_S })
  return { cost: (cpuMicroseconds(gateway) - before) / requests }
}

await scoped(async (t) => {
  const { place } = await setStage(t)
  const gateways = []
  // Two of each, since two processes of one build differ a little too.
  for (const name of ['dist', positionals[0], 'dist', positionals[0]]) {
    const settings = { name, cli: resolve(name, 'cli/main.js'), log: { requests: false } }
    gateways.push(await withSessions(await startCoatcheck(t, await place(), settings)))
    await load(gateways.at(-1), { ...call, seconds: WARM_UP_S })
  }

  // All are under load, and only one runs at a time. The turns are so short that the machine's moods reach all alike.
  let turn = 0
  const wake = (isAwake) =>
    gateways.forEach(({ pid }, index) => void process.kill(pid, isAwake(index) ? 'SIGCONT' : 'SIGSTOP'))
  const timer = setInterval(() => {
    turn = (turn + 1) % gateways.length
    wake((index) => index === turn)
  }, TURN_MS)
  const rounds = []
  try {
    while (rounds.length < ROUNDS) rounds.push(await Promise.all(gateways.map(costOf)))
  } finally {
    clearInterval(timer)
    wake(() => true)
  }

  const runsOf = (index) => rounds.map((round) => round[index])
  heading('Build', 'Processor time per call, µs', 'Against the first')
  for (const [index, { name }] of gateways.entries())
    row(name, median(runsOf(index), 'cost').toFixed(0), ratio(runsOf(index), runsOf(0), 'cost').toFixed(2))
})
