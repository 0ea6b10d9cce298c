import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { validator } from 'spinone'
import { parse } from 'yaml'
import { closedPort, echo, send, test, until } from '../support/harness.js'
import { answer, issueToken, routes, spinone, start, utf16, within } from './command.js'

const example = (name) => fileURLToPath(new URL(`../../docs/examples/checks/${name}`, import.meta.url))
const check = (input, words = [], env = {}) => spinone(['check', '-', ...words], { input, env })

test('the sample files fit the published schema, pass, and share one token', async (t, { serve }) => {
  const { url, requests } = await serve(
    routes({
      '/token': issueToken('the-token'),
      '/health': answer(200, { status: 'ok' }),
      '/users/7': ({ headers }, response) => send(response, headers.authorization ? 200 : 401, { id: 7, name: 'Ada' }),
      '/users': answer(422, {}),
    }),
  )
  const validate = validator(createRequire(import.meta.url)('spinone/check.schema.json'))
  const env = { API_URL: url, TOKEN_URL: `${url}/token`, CLIENT_SECRET: 'the-secret' }
  for (const [name, passed] of [
    ['smoke.yaml', 4],
    ['health.json', 1],
  ]) {
    t.equal(validate(parse(await readFile(example(name), 'utf8'))).issues, undefined)
    const { code, json } = await spinone(['check', example(name)], { env })
    t.hasStrict({ code, json }, { code: 0, json: { ok: true, passed, failed: 0 } })
  }
  t.equal(requests.filter((request) => request.url === '/token').length, 1)
})

test('checks run side by side, and print in the order of the file', async (t, { serve }) => {
  const held = []
  const { url } = await serve((_, response) => held.push(response) === 3 && held.reverse().forEach((one) => one.end()))
  const { code, stdout } = await check(`checks: [${[1, 2, 3].map((n) => `{ name: c${n}, url: "${url}" }`)}]`, [
    '--format',
    'text',
  ])
  t.equal(code, 0)
  t.match(stdout, /^✓ c1 .*\n✓ c2 .*\n✓ c3 .*\n\n3 checks, 3 passed, 0 failed/)
})

test('values keep what was typed, and variables add no YAML', async (t, { serve }) => {
  const { url, requests } = await serve(answer(201))
  const file = `
x-shared: &shared { method: PUT, follow: yes }
defaults:
  baseUrl: ${url}/v1/
  token: 0123
  headers: { X-Version: 1.10, X-Gone: a, Host: other }
  query: { a: 1 }
  expect:
    status: \${STATUS}
checks:
  - <<: *shared
    name: one
    url: /things?b=2
    headers: { x-gone: null }
    query: { c: [x y, 007] }
    timeout: \${SECONDS}
    json:
      big: 12345678901234567890
      price: 1.50
      number: \${SECONDS}
      quoted: "\${SECONDS}"
      hostile: \${HOSTILE}
      fallback: \${NOT_SET:-no}
      literal: $\${NOT_SET}
  - { name: two, url: form, user: "ada:pw", form: { a: 1.0 } }
`
  const HOSTILE = 'a: [b] # "c"\n- *d ${SECONDS}'
  t.hasStrict(await check(file, ['--concurrency', '1'], { STATUS: '201', SECONDS: '60', HOSTILE }), {
    code: 0,
    stderr: '',
  })
  t.hasStrict(requests[0], {
    method: 'PUT',
    url: '/v1/things?b=2&a=1&c=x%20y&c=007',
    headers: { authorization: 'Bearer 0123', 'x-version': '1.10', 'x-gone': undefined, host: 'other' },
    text: `{"big":12345678901234567890,"price":1.50,"number":60,"quoted":"60","hostile":${JSON.stringify(HOSTILE)},"fallback":"no","literal":"\${NOT_SET}"}`,
  })
  t.hasStrict(requests[1], {
    url: '/v1/form?a=1',
    text: 'a=1.0',
    headers: { authorization: `Basic ${btoa('ada:pw')}` },
  })
})

test('a file reads the same as editors save it', async (t, { serve, folder }) => {
  const { url } = await serve(answer(200, { city: 'Zürich' }))
  const yaml = `checks:\n  - name: Zürich\n    url: ${url}\n    expect:\n      schema: city.json\n`
  const json = JSON.stringify(parse(yaml), null, '\t')
  const files = {
    'a.yaml': `\ufeff${yaml}---\n`,
    'b.yaml': utf16(yaml),
    'c.json': utf16(json).swap16(),
    'd.json': Buffer.from(json, 'utf16le'),
  }
  const place = await within(await folder(), { ...files, 'city.json': utf16('{\n"const": {"city": "Zürich"}}') })
  for (const name of Object.keys(files)) {
    t.equal(
      (await spinone(['check', name, '--format', 'tap'], place)).stdout,
      'TAP version 13\n1..1\nok 1 - Zürich\n',
      name,
    )
  }
})

test('mistakes name file, line and key, before anything is sent', async (t, { serve, folder }) => {
  const { url, requests } = await serve(answer(200))
  const cwd = await folder()
  const mistakes = async (rest, name = 'c.yaml') => {
    const content = name === 'c.yaml' ? `checks:\n  - { name: good, url: "${url}" }\n${rest}` : rest
    const { code, stdout, stderr } = await spinone(['check', name], {
      ...(await within(cwd, { [name]: content })),
      env: { EMPTY: '' },
    })
    t.strictSame([code, stdout, /hush/.test(stderr)], [2, '', false])
    return stderr.trimEnd().replaceAll('spinone: ', '').split('\n')
  }
  t.strictSame(
    await mistakes(`  - name: a
    url: \${NOT_SET}
    token: \${EMPTY}
    name: b
    expcet: {}
    headers: [a]
  - { name: c, token:hush }
`),
    [
      'c.yaml:4: checks[1].url: the variable NOT_SET is not set',
      'c.yaml:5: checks[1].token: the variable EMPTY is empty; ${EMPTY:-} allows that',
      'c.yaml:6: checks[1].name: is given twice, first on line 3',
      'c.yaml:7: checks[1].expcet: unknown key; did you mean expect?',
      'c.yaml:8: checks[1].headers: must be a mapping',
      'c.yaml:9: checks[2]: needs the key url',
      'c.yaml:9: checks[2].token:***: unknown key; a colon needs a space after it',
    ],
  )
  const wrong = ['name: good', 'name: a, timeout: soon', 'name: b, json: { zip: 0123 }', 'name: c, json: 1, body: x']
  wrong.push(
    'name: d, headers: { "a b": c }',
    'name: e, expect: { schema: none.json }',
    'name: f, oauth: { clientId: a }',
  )
  t.match(await mistakes(wrong.map((members) => `  - { url: "${url}", ${members} }\n`).join('')), [
    /^c.yaml:3: checks\[1\].name: the check on line 2 has this name too/,
    /^c.yaml:4: checks\[2\].timeout: must be a duration/,
    /^c.yaml:5: checks\[3\].json.zip: JSON cannot spell this number/,
    /^c.yaml:6: checks\[4\].body: cannot be used together with json/,
    /^c.yaml:7: checks\[5\].headers.a b: .*not valid/,
    /^c.yaml:8: checks\[6\].expect.schema: .*none.json cannot be read/,
    /^c.yaml:9: checks\[7\].oauth: .*needs tokenUrl or issuer/,
  ])
  const levels = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &l${n + 1} [${Array(9).fill(`*l${n}`)}]\n`)
  for (const [rest, message, name] of [
    [`x-0: &l0 a\n${levels.join('')}`, /with its aliases unfolded/],
    ['x-loop: &loop [*loop]', /with its aliases unfolded/],
    ['  - token: *hush', /^c.yaml:3: checks\[1\].token: the alias has no anchor/],
    ['  - token: !hush', /^c.yaml:3: YAML tags are not read/],
    ['  - token: |hush', /^c.yaml:3: is not valid YAML/],
    ['  - { url: ${URL} }', /^c.yaml:3: .*put "\$\{NAME\}" in quotes/],
    ['  - json:\n      a:\u00a01', /no-break space/],
    ['---\nchecks: []', /^c.yaml:3: a second YAML document/],
    ['{\n// note\n}', /^c.json:2:1: .*no comments/, 'c.json'],
    [Buffer.from('checks:\n  - name: caf\xe9', 'latin1'), /^l.yaml:2: is neither UTF-8 nor UTF-16/, 'l.yaml'],
  ]) {
    t.match((await mistakes(rest, name))[0], message)
  }
  t.equal((await check(`checks: [{ name: a, url: "${url}" }]`, ['--validate'])).code, 0)
  t.equal(requests.length, 0)
})

test('each format escapes names and bodies, and masks secrets', async (t, { serve }) => {
  const { url } = await serve(
    routes({ '/hush-path': echo, '/odd': answer(200, '<a>&]]>\x1b\u009b\u202e"', 'text/plain') }),
  )
  const file = JSON.stringify({
    checks: [
      { name: 'a "b" <c> & \\ # SKIP\nok 9 \x07', url: `${url}/odd`, expect: { body: 'x' } },
      { name: 'echo', url: `${url}/\${HOOK_SECRET}`, token: 'hush-token', expect: { body: '^$' } },
      { name: 'down', url: await closedPort() },
    ],
  })
  const outputs = {}
  for (const format of ['text', 'json', 'tap', 'junit', 'prometheus']) {
    const { code, stdout } = await check(file, ['--format', format], { HOOK_SECRET: 'hush-path' })
    t.equal(code, 1, format)
    t.notMatch(stdout, /hush|(?!\n)\p{Cc}|\u202e/u)
    outputs[format] = stdout
  }
  const { json, tap, junit, prometheus } = outputs
  t.hasStrict(JSON.parse(json), {
    failed: 3,
    checks: [{ name: JSON.parse(file).checks[0].name }, {}, { report: { code: 'ECONNREFUSED' } }],
  })
  t.equal(tap.split('\n')[2], String.raw`not ok 1 - a "b" <c> & \\ \# SKIP\\u000aok 9 \\u0007`)
  t.hasStrict(parse(/ {2}---\n([^]*?) {2}\.\.\./.exec(tap)[1]), {
    code: 'EEXPECT',
    status: 200,
    unmet: [{ subject: 'body' }],
  })
  t.ok(junit.includes(String.raw`name="a &#34;b&#34; &#60;c&#62; &#38; \ # SKIP\u000aok 9 \u0007"`))
  t.strictSame(new Set(junit.match(/<\w+/g)), new Set(['<testsuites', '<testsuite', '<testcase', '<failure']))
  t.match(junit, /tests="3" failures="3"/)
  t.ok(prometheus.includes(String.raw`spinone_check_success{check="a \"b\" <c> & \\ # SKIP\\u000aok 9 \\u0007"} 0`))
  t.ok(prometheus.includes('spinone_check_failure_info{check="down",stage="transport",code="ECONNREFUSED"} 1\n'))
})

test('retry repeats only what is safe to repeat', async (t, { serve }) => {
  const { url, requests } = await serve(answer(503))
  await check(
    `defaults: { retry: 2, retryDelay: 1ms }\nchecks: [{ name: a, url: "${url}" }, { name: b, url: "${url}", json: 1 }]`,
  )
  t.strictSame(requests.map(({ method }) => method).sort(), ['GET', 'GET', 'GET', 'POST'])
})

test('Ctrl-C prints the checks so far', async (t, { serve }) => {
  const { url, requests } = await serve((_, response, number) => number === 1 && response.end())
  const input = `checks: [${['a', 'b', 'c'].map((name) => `{ name: ${name}, url: "${url}" }`)}]`
  const running = start(['check', '-', '--concurrency', '1'], { input })
  await until(() => requests.length === 2)
  running.child.kill('SIGINT')
  const { code, json } = await running.done
  t.strictSame([code, ...json.checks.map(({ report }) => report.code)], [130, undefined, 'ECANCELED', 'ECANCELED'])
})
