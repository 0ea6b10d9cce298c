import { fileURLToPath } from 'node:url'
import { test } from '../support/harness.js'
import { runNode } from '../support/script.js'

test('the memory benchmark runs', async (t) => {
  const script = fileURLToPath(new URL('../bench/memory.js', import.meta.url))
  t.match(await runNode([script, '--mebibytes', '1']), { code: 0, stdout: /upload .* ok\ndownload .* ok\n/ })
})
