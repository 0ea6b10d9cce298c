import { ParseError } from '../report/parse-error.js'

/** `subject` names the text in a message: "the body", "line 7". */
export function parseJson(text: string, subject: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    // V8 quotes ten characters around the fault, and a piece of a secret would escape the masking.
    const reason = (error as Error).message.replace(/,? ?(\.\.\.)?"[^]*"(\.\.\.)? is not valid JSON$/, '')
    throw new ParseError(`${subject} is not valid JSON${reason && `: ${reason}`}`)
  }
}
