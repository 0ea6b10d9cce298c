import type { Issue } from './report.js'

type ParseCode = 'EPARSE' | 'ESCHEMA' | 'ECHARSET' | 'EENCODING' | 'ETOOLARGE'

interface ParseErrorDetails {
  code?: ParseCode
  issues?: readonly Issue[]
  /** The text at fault. The report masks and shortens it. */
  excerpt?: string
}

/** What a parser throws to choose the report's code, issues or excerpt. Any other error is `EPARSE`. */
export class ParseError extends Error {
  override readonly name = 'ParseError'
  readonly code: ParseCode
  readonly issues?: readonly Issue[]
  readonly excerpt?: string

  constructor(message: string, { code = 'EPARSE', issues, excerpt }: ParseErrorDetails = {}) {
    super(message)
    this.code = code
    this.issues = issues
    this.excerpt = excerpt
  }
}

export const tooLarge = (subject: string, limit: number): ParseError =>
  new ParseError(`${subject} is larger than the limit of ${limit} bytes`, { code: 'ETOOLARGE' })
