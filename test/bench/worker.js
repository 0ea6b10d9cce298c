// One client in a process of its own. Each message from the parent asks for one round.
import { clients } from './clients.js'

const { name, task } = JSON.parse(process.argv[2])
const call = await clients[name](task)

function check(body) {
  const got = body?.bytes ?? body?.count ?? body?.items?.at(-1).id
  if (got !== task.expected) throw new Error(`${name} gave a wrong body: ${got} where ${task.expected} was expected`)
}

async function round(calls) {
  const latencies = task.concurrency === 1 ? new Float64Array(calls) : undefined
  let started = 0
  async function lane() {
    while (started < calls) {
      const index = started++
      const before = latencies && performance.now()
      check(await call())
      if (latencies) latencies[index] = performance.now() - before
    }
  }
  const [cpuBefore, before] = [process.cpuUsage(), performance.now()]
  await Promise.all(Array.from({ length: task.concurrency }, lane))
  const [{ user, system }, wall] = [process.cpuUsage(cpuBefore), performance.now() - before]
  const percentile = (share) => latencies && latencies.sort()[Math.floor(calls * share)] * 1000
  return { cpu: (user + system) / calls, wall: (wall * 1000) / calls, p50: percentile(0.5), p99: percentile(0.99) }
}

process.on('message', async (calls) => process.send(await round(calls)))
process.on('disconnect', () => process.exit())
process.send('ready')
