import type { ResponseHeaders } from '../report/report.js'

/** The three forms of RFC 9110 section 5.6.7. Date.parse alone would find a date in almost any junk. */
const HTTP_DATE =
  /^[A-Za-z]{3,9},? (?:\d\d?[ -][A-Za-z]{3}[ -]\d{2,4} \d\d:\d\d:\d\d (?:GMT|UTC|\+0000)|[A-Za-z]{3} [ \d]?\d \d\d:\d\d:\d\d \d{4})$/

/** Milliseconds since 1970, or NaN. */
export function parseHttpDate(text: string | undefined): number {
  if (text === undefined || !HTTP_DATE.test(text)) return NaN
  // The asctime form names no zone, and means GMT.
  return Date.parse(/ \d{4}$/.test(text) ? `${text} GMT` : text)
}

/** Milliseconds from Retry-After (RFC 9110 section 10.2.3), or undefined where it is missing or junk. */
export function retryAfterOf(headers: ResponseHeaders): number | undefined {
  const value = headers['retry-after']
  if (value === undefined) return undefined
  if (/^\d+(\.\d+)?$/.test(value)) return Math.min(Math.round(Number(value) * 1000), Number.MAX_SAFE_INTEGER)
  const until = parseHttpDate(value)
  if (Number.isNaN(until)) return undefined
  // Counted from the server's own Date, so that two clocks that disagree do not change the wait.
  return Math.max(0, until - (parseHttpDate(headers.date) || Date.now()))
}
