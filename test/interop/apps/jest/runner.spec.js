/* eslint-disable @typescript-eslint/no-require-imports -- Jest 29 finds no test file named .cjs */
const { afterEach, expect, jest: runner, test } = require('@jest/globals')
const spinone = require('spinone')
const openapi = require('spinone/openapi')
const testing = require('spinone/testing')

require('../runner-cases.cjs')({ test, expect, afterEach, runner, spinone, testing, openapi })

test('a feature that is first used after resetModules fits the client from before', async () => {
  runner.resetModules()
  const transport = testing.mockTransport({ 'POST /': { json: {} } })
  const client = spinone.createClient({ baseUrl: process.env.CLOSED_URL, transport })
  const orders = spinone.defineService(client, { add: { method: 'POST', url: '/', input: { type: 'object' } } })
  testing.expectReport(await orders.add({ json: 7 }), { code: 'EREQUEST' })
})
