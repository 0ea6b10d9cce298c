import type { LookupAddress } from 'node:dns'
import { isIP, type LookupFunction } from 'node:net'
import { describeError } from '../report/failure.js'
import { systemCodeOf } from './errors.js'

/**
 * Makes a user's `lookup` safe for a socket, which needs a list that is not empty, no throw, and no answer before its
 * listeners are in place.
 */
export function tolerantLookup(lookup: LookupFunction): LookupFunction {
  return (hostname, options, callback) => {
    let answered = false
    const answer = (error: unknown, found?: string | readonly (string | LookupAddress)[]): void => {
      if (answered) return
      answered = true
      const addresses = [found ?? []].flat().map((one) => {
        const address = String(typeof one === 'object' ? one?.address : one)
        return { address, family: isIP(address) }
      })
      if (!error && addresses.length > 0 && addresses.every(({ family }) => family !== 0)) {
        return process.nextTick(callback, null, addresses)
      }
      const words = error ? `lookup failed: ${describeError(error)}` : 'lookup gave no IP address'
      process.nextTick(callback, systemCodeOf(error) ? error : Object.assign(new Error(words), { code: 'ENOTFOUND' }))
    }
    new Promise((resolve) => resolve(lookup(hostname, options, answer))).catch(answer)
  }
}
