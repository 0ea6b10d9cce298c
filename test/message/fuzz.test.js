import fc from 'fast-check'
import { json, reply, retryAfterOf } from 'spinone'
import { SEED } from '../support/bodies.js'
import { collect, test } from '../support/harness.js'

const junk = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((parts) => parts.join(''))
const holds = (t, property, numRuns) => t.resolves((async () => fc.assert(property, { ...SEED, numRuns }))())

test('any Retry-After is a whole number of milliseconds, or nothing', async (t) => {
  const values = junk(
    '1',
    '0',
    '9999999999',
    '.',
    '-',
    'e',
    ' ',
    ',',
    'Sun, ',
    '06 Nov 1994',
    ' 08:49:37',
    ' GMT',
    'Nov',
  )
  const sound = (value) => {
    const wait = retryAfterOf({ 'retry-after': value })
    if (wait === undefined) return !/^\d+$/.test(value)
    return Number.isSafeInteger(wait) && wait >= 0 && /^[\d.]+$|:/.test(value)
  }
  await holds(t, fc.property(values, sound), 20_000)
  const date = (seconds) => new Date(seconds * 1000).toUTCString()
  const counted = (now, wait) => retryAfterOf({ date: date(now), 'retry-after': date(now + wait) }) === wait * 1000
  await holds(t, fc.property(fc.integer({ min: 1, max: 2e9 }), fc.nat(1e6), counted), 2000)
})

test('a Link leads on only by its rel=next, whatever stands around it', async (t, { client }) => {
  const pieces = junk('<', '>', '/x', ';', ',', ' ', 'rel', '=', 'next', '"', '\\', '\xe9', '</x>; rel=next')
  const api = client()
  async function visit(link) {
    const transport = ({ url }) => reply({ json: url, headers: url.endsWith('/first') ? { link } : {} })
    return collect(api.paginate('http://localhost/first', { transport }))
  }
  const bounded = async (link) => (await visit(link)).length <= (link.includes('next') ? 2 : 1)
  await holds(t, fc.asyncProperty(pieces, bounded), 2000)
  const found = async (one, other) => {
    const link = `</a>; title=${JSON.stringify(one)}; rel=prev, </b>; title=${JSON.stringify(other)}; rel="last next"`
    return (await visit(link)).at(-1).body === 'http://localhost/b'
  }
  await holds(t, fc.asyncProperty(pieces, pieces, found), 1000)
})

test('bigint takes what JSON.parse takes, and differs only by exactness', async (t, { client }) => {
  const api = client({ url: 'http://localhost/', parse: json(undefined, { bigint: 'bigint' }) })
  const texts = junk(
    '[',
    ']',
    '"',
    '\\',
    ',',
    ' ',
    '\n',
    '-',
    '0',
    '.5',
    'e1',
    '12345678901234567891',
    '12345678901234567891,',
  )
  const agrees = async (inner) => {
    const text = `[${inner}0]`
    const report = await api.fetch({ transport: () => reply({ headers: { 'content-type': 'text/json' }, body: text }) })
    try {
      JSON.parse(text)
    } catch {
      return report.code === 'EPARSE'
    }
    const rounded = JSON.stringify(report.body, (_, value) => (typeof value === 'bigint' ? Number(value) : value))
    return rounded === JSON.stringify(JSON.parse(text))
  }
  await holds(t, fc.asyncProperty(texts, agrees), 3000)
})
