import type { SecureContext } from 'node:tls'
import libraries from '../message/libraries.cjs'
import { pemText } from '../message/pem.js'
import { describeError } from '../report/failure.js'
import { checkBoolean, checkOptions, checkText, mistake } from '../report/mistake.js'

type Pem = string | Buffer

export interface TlsOptions {
  /** The authorities to trust, in place of Node's own. */
  ca?: Pem | readonly Pem[]
  cert?: Pem
  key?: Pem
  pfx?: Buffer
  passphrase?: string
  /** The name to ask for, and to check the certificate against, at the call's own origin. */
  servername?: string
  rejectUnauthorized?: boolean
}

export const TLS_NAMES = ['ca', 'cert', 'key', 'pfx', 'passphrase', 'servername', 'rejectUnauthorized'] as const

export function checkTls(tls: TlsOptions): TlsOptions {
  checkOptions('tls', tls, TLS_NAMES)
  if (tls.servername !== undefined) checkText('tls.servername', tls.servername)
  if (tls.rejectUnauthorized !== undefined) checkBoolean('tls.rejectUnauthorized', tls.rejectUnauthorized)
  const { ca, cert, key } = tls
  return {
    ...tls,
    ca: ca === undefined ? ca : [ca].flat().map((one) => readPem('ca', one)),
    cert: cert === undefined ? cert : readPem('cert', cert),
    key: key === undefined ? key : readPem('key', key),
  }
}

/** Node ignores an authority that it cannot read, a path say, and the fault would show only as an untrusted server. */
function readPem(name: string, pem: Pem): string {
  if (typeof pem !== 'string' && !Buffer.isBuffer(pem)) throw mistake(`tls.${name}`, 'PEM text or its bytes', pem)
  const text = pemText(pem)
  if (!text.includes('-----BEGIN '))
    throw new TypeError(`tls.${name} must be the content of a PEM file, and has no BEGIN line`)
  return text
}

/** The contexts with and without the client's identity. Made once, where a bad key can still be a TypeError. */
export function secureContexts(tls: TlsOptions): { identified: SecureContext; anonymous: SecureContext } {
  const { cert, key, pfx, passphrase } = tls
  const ca = tls.ca as string[] | undefined
  if ((cert === undefined) !== (key === undefined)) throw new TypeError('tls.cert and tls.key go together')
  try {
    const { createSecureContext } = libraries.tls()
    const anonymous = createSecureContext({ ca })
    return { anonymous, identified: cert || pfx ? createSecureContext({ ca, cert, key, pfx, passphrase }) : anonymous }
  } catch (error) {
    throw new TypeError(`the tls options cannot be used: ${describeError(error)}`, { cause: error })
  }
}
