import { send, test, schemaErrors } from '../support/harness.js'

test('a call gives a report', async (t, { service }) => {
  const { client } = await service((_, response) => send(response, 200, { id: 7 }))
  const report = await client.get('/')
  t.hasStrict(report, { ok: true, status: 200, body: { id: 7 } })
  t.strictSame(schemaErrors(report), [])
})
