import https from 'node:https'
import { answer, launch, spinone } from '../cli/command.js'
import { requireProgram } from '../cli/programs.js'
import { certificates } from '../support/certificates.js'
import { closedPort, test } from '../support/harness.js'

test('promtool accepts the metrics of a check file', async (t, { serve }) => {
  await requireProgram('promtool', 'prometheus')
  const { server } = await certificates()
  const { url } = await serve(answer(200, {}), {
    scheme: 'https',
    create: (handler) => https.createServer(server, handler),
  })
  const checks = [
    { name: 'up', url },
    { name: 'a "name" with \\, é, {x="y"}\nand a line break', url, expect: { status: 404 } },
    { name: 'down', url: await closedPort() },
  ]
  const input = JSON.stringify({ defaults: { insecure: true }, checks })
  const { code, stdout } = await spinone(['check', '-', '--format', 'prometheus'], { input })
  t.equal(code, 1)
  t.match(stdout, /^spinone_check_success\{check="up"\} 1$/m)
  t.match(stdout, /^spinone_check_certificate_expiry_timestamp_seconds\{check="up"\} \d{10}$/m)
  t.hasStrict(await launch('promtool', ['check', 'metrics'], { input: stdout }).done, {
    code: 0,
    stdout: '',
    stderr: '',
  })
})
