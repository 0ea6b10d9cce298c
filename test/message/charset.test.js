import iconv from 'iconv-lite'
import { text } from 'spinone'
import { answering } from '../support/bodies.js'
import { test } from '../support/harness.js'

const labelled = (label) => (label ? `text/plain; charset=${label}` : 'text/plain')

test('a byte-order mark, else the label as WHATWG maps it, else UTF-8', async (t, kit) => {
  const answer = await answering(kit)
  const marked = (encoding) => iconv.encode('é😀', encoding, { addBOM: true })
  const cases = [
    [Buffer.from('é😀'), undefined, 'é😀'],
    ...['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'].flatMap((encoding) => [
      [marked(encoding), 'iso-8859-1', 'é😀'],
      [marked(encoding), 'utf-8', 'é😀'],
    ]),
    ...['iso-8859-1', 'latin1', 'US-ASCII', '"windows-1252"'].map((label) => [
      Buffer.from([0x80, 0x81, 0xe9]),
      label,
      '€\x81é',
    ]),
    [iconv.encode('é', 'utf-16le'), 'utf-16', 'é'],
    [iconv.encode('é', 'utf-16be'), 'UTF-16BE', 'é'],
    [iconv.encode('日本', 'shift_jis'), 'Shift_JIS', '日本'],
    [iconv.encode('中文😀', 'gb18030'), 'gb2312', '中文😀'],
    [iconv.encode('Жук', 'koi8-r'), 'koi8-r', 'Жук'],
    [Buffer.from('1b2442467c4b5c1b2842', 'hex'), 'iso-2022-jp', '日本'],
    ...['base64', 'hex', 'utf-7', 'binary', 'nonsense'].map((label) => [Buffer.from('+AOk-é'), label, '+AOk-é']),
    [Buffer.from('\ufffd'), 'utf-8', '\ufffd'],
  ]
  for (const [bytes, label, expected] of cases) {
    t.equal(
      (await answer(bytes, labelled(label), { parse: 'text' })).body,
      expected,
      `${label} ${bytes.toString('hex')}`,
    )
  }
  t.strictSame((await answer(iconv.encode('["é"]', 'utf-16be', { addBOM: true }), 'application/json')).body, ['é'])
})

test('invalid bytes are ECHARSET, unless the text may be lossy', async (t, kit) => {
  const answer = await answering(kit)
  const cases = [
    ['61e9', undefined],
    ['61e9', 'nonsense'],
    ['61c3', 'utf-8'],
    ['eda080', 'utf-8'],
    ['610062', 'utf-16le'],
    ['00d86100', 'utf-16le'],
    ['6193', 'shift_jis'],
    ['61d2', 'windows-1253'],
  ]
  for (const [hex, label] of cases) {
    const bytes = Buffer.from(hex, 'hex')
    t.match(
      await answer(bytes, labelled(label), { parse: 'text' }),
      { code: 'ECHARSET', message: label ?? /UTF-8/ },
      hex,
    )
    t.match((await answer(bytes, labelled(label), { parse: text({ lossy: true }) })).body, '\ufffd')
  }
})
