// Node gives `import` and `require` one copy. Where a bundle holds the ES modules too, `intercept` covers both.
const assert = require('node:assert/strict')
const { dirname, join } = require('node:path')
const { test } = require('node:test')

test('import and require give the same copy of each entry', async () => {
  for (const entry of ['spinone', 'spinone/testing', 'spinone/openapi']) {
    assert.deepEqual({ ...require(entry) }, { ...(await import(entry)) })
  }
})

test('an interception holds across the two builds', async () => {
  const folder = join(dirname(require.resolve('spinone/package.json')), 'dist')
  const builds = [
    { ...require('spinone'), ...require('spinone/testing') },
    { ...require(join(folder, 'module.js')), ...require(join(folder, 'testing/module.js')) },
  ]
  assert.notEqual(builds[0].createClient, builds[1].createClient)
  for (const [kit, { createClient }] of [builds, builds.toReversed()]) {
    const client = createClient({ baseUrl: process.env.CLOSED_URL })
    const undo = kit.intercept(kit.mockTransport({ 'POST /': ({ json }) => ({ json }) }))
    assert.deepEqual((await client.post('/', { json: [7] })).body, [7])
    undo()
    const undoFetch = kit.intercept(kit.fetchTransport())
    assert.match((await client.get('/', { http2: true })).message, /the http2 option/)
    undoFetch()
    assert.equal((await client.get('/')).code, 'ECONNREFUSED')
  }
})
