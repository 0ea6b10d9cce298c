import { unescape } from 'node:querystring'
import type { Context, Negotiator, Options, Part, Request } from '../index.js'
import { mapJson } from './json-text.js'
import { unicodeEscape } from './output/printable.js'

const MASK = '***'

/** As in the library's reports: a shorter secret is masked only as a whole word, or text would drown. */
const DISTINCT_LENGTH = 8
const SHORTEST_LENGTH = 3
/** Spellings of what was learnt on the way, such as renewed tokens. The oldest go first. */
const MOST_LEARNT = 4096
const MOST_PAYLOAD_BYTES = 64 * 1024
const FIXED_WORDS = ['type', 'action', 'stage', 'code', 'delivery']

/** The ways in which servers echo a value: in JSON, a JSON Pointer, a URL or HTML, and as UTF-8 taken for Latin-1. */
function spellings(value: string): string[] {
  if (value.length < SHORTEST_LENGTH) return []
  const bytes = Buffer.from(value)
  const json = JSON.stringify(value).slice(1, -1)
  const plain = [value, json, json.replaceAll('/', '\\/')]
  return [
    ...plain,
    ...plain.map((one) => Buffer.from(one).toString('latin1')),
    json.replace(/[\x7f-\uffff]/g, unicodeEscape),
    json.replace(/[&<>]/g, unicodeEscape),
    value.replaceAll('~', '~0').replaceAll('/', '~1'),
    encodeURIComponent(bytes.toString()),
    new URLSearchParams({ '': value }).toString().slice(1),
    value.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;').replaceAll('"', '&quot;'),
  ]
}

/**
 * The credentials of one run. The library masks failures and events, and leaves a success to its caller; the command
 * prints successes too, and mistakes that come before any call.
 */
export class Secrets {
  readonly #given = new Set<string>()
  readonly #learnt = new Set<string>()
  #pattern: RegExp | undefined

  add(value: string): void {
    for (const spelling of spellings(value)) this.#given.add(spelling)
    this.#pattern = undefined
  }

  /** After the other negotiators it sees each credential that is sent, fetched tokens included. */
  watch(parts: Options['multipart']): Negotiator {
    const texts = ((parts ?? []) as readonly Part[]).filter(({ body }) => typeof body === 'string')
    const fields = new URLSearchParams(texts.map(({ name = '', body }): [string, string] => [name, body as string]))
    return (request, next, context) => (this.#learnRequest(request, `${fields}`, context), next(request))
  }

  /** `parts` has the text fields of a multipart payload, form-encoded. */
  #learnRequest({ url, headers, body }: Request, parts: string, context: Context): void {
    for (const [name, values] of Object.entries(headers)) {
      if (context.isSecret(name)) for (const value of [values].flat()) this.#learnHeader(name, value)
    }
    const payload = Buffer.isBuffer(body) && body.length <= MOST_PAYLOAD_BYTES ? body.toString() : ''
    const isForm = String(headers['content-type']).startsWith('application/x-www-form-urlencoded')
    const fields = `${new URL(url).search.slice(1)}&${isForm ? payload : parts}`
    const pairs = [...fields.matchAll(/(?:^|&)([^&=\s]{1,128})=([^&]+)/g)]
    // The library knows which names are secret, and shows it by masking their values.
    const verdicts = context.mask(pairs.map(([, name]) => `?${name}=x`).join('\n')).split('\n')
    for (const [index, [, , value = '']] of pairs.entries()) {
      if (!verdicts[index]?.endsWith(MASK)) continue
      this.#learn(value)
      this.#learn(new URLSearchParams(`=${value}`).get('') ?? '')
    }
    for (const [, name = '', value = ''] of payload.matchAll(/"([\w-]{1,64})"\s*:\s*"((?:[^"\\]|\\.)*)"/g)) {
      if (context.isSecret(name.toLowerCase())) this.#learn(unescaped(value))
    }
  }

  mask(text: string): string {
    if (this.#given.size + this.#learnt.size === 0) return text
    return text.replace((this.#pattern ??= this.#compile()), MASK)
  }

  /** Masks valid JSON so that it stays valid, whatever escapes the secret is written with. */
  maskJson(text: string): string {
    if (this.#given.size + this.#learnt.size === 0 || (!text.includes('\\') && this.mask(text) === text)) return text
    return mapJson(text, (token) => {
      if (!/^["\d-]/.test(token)) return token
      const plain = token.startsWith('"') ? unescaped(token.slice(1, -1)) : token
      const masked = this.mask(plain)
      return masked === plain ? token : JSON.stringify(masked)
    })
  }

  /** A masked copy of reports and events. A password such as `parse` leaves alone the words that programs branch on. */
  maskData<Value>(value: Value): Value {
    const mask = (text: string): string => this.mask(text)
    return JSON.parse(JSON.stringify(value), function (this: { ok?: unknown; call?: unknown }, key, item: unknown) {
      const isOwn = typeof this.ok === 'boolean' || typeof this.call === 'number'
      const fixed = key === 'validTo' || (isOwn && FIXED_WORDS.includes(key))
      return typeof item === 'string' && !fixed ? mask(item) : item
    }) as Value
  }

  /** How many characters at the end of `text` could be the start of a secret. */
  unfinished(text: string): number {
    let longest = 0
    for (const secret of [...this.#given, ...this.#learnt]) {
      for (let length = Math.min(secret.length - 1, text.length); length > longest; length--) {
        if (text[text.length - length] === secret[0] && text.endsWith(secret.slice(0, length))) longest = length
      }
    }
    return longest
  }

  #compile(): RegExp {
    const longestFirst = [...this.#given, ...this.#learnt].sort((one, other) => other.length - one.length)
    const choices = longestFirst.map((secret) => {
      const literal = secret.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
      return secret.length < DISTINCT_LENGTH ? `(?<![A-Za-z0-9])${literal}(?![A-Za-z0-9])` : literal
    })
    return new RegExp(choices.join('|'), 'g')
  }

  #learnHeader(name: string, bytes: string): void {
    const value = Buffer.from(bytes, 'latin1').toString()
    if (name === 'cookie') {
      for (const pair of value.split(';').map((one) => one.trim())) {
        const content = pair.slice(pair.indexOf('=') + 1).replace(/^"|"$/g, '')
        for (const one of content.length < DISTINCT_LENGTH ? [pair] : [content, unescape(content)]) this.#learn(one)
      }
      return
    }
    const credentials = name.endsWith('authorization') ? value.slice(value.indexOf(' ') + 1).trim() : value
    this.#learn(credentials)
    if (/^basic /i.test(value)) this.#learn(secretOfPair(Buffer.from(credentials, 'base64').toString()))
  }

  #learn(value: string): void {
    for (const spelling of spellings(value)) {
      if (!this.#learnt.delete(spelling)) this.#pattern = undefined
      this.#learnt.add(spelling)
    }
    for (const oldest of this.#learnt) {
      if (this.#learnt.size <= MOST_LEARNT) break
      this.#learnt.delete(oldest)
    }
  }
}

/** The secret half of `user:password`. With no password, the user name is the key. */
export const secretOfPair = (pair: string): string => pair.slice(pair.indexOf(':') + 1) || pair.slice(0, -1)

function unescaped(content: string): string {
  try {
    return content.includes('\\') ? (JSON.parse(`"${content}"`) as string) : content
  } catch {
    return content
  }
}
