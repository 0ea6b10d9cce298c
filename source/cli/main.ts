import { createClient, json, text } from '../index.js'

export async function main([url]: readonly string[]): Promise<void> {
  if (url === undefined) {
    process.stderr.write('usage: spinone URL\n')
    process.exitCode = 2
    return
  }
  const client = createClient({ parse: [json(), text()], proxy: 'env' })
  const report = await client.get(url)
  await client.close()
  process.stdout.write(`${JSON.stringify(report)}\n`)
  if (!report.ok)
    process.exitCode = report.code === 'ESTATUS' ? 1 : { negotiate: 3, transport: 4, parse: 5 }[report.stage]
}
