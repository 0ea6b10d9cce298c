/** JSON.parse needs some fifty bytes for each level, and a body within `limit` can have millions. */
export const MOST_DEPTH = 1_000_000

/** Whether JSON, valid or not, is nested deeper than MOST_DEPTH. */
export function isTooDeep(text: string): boolean {
  // Counting brackets is many times quicker than following them, and clears nearly every body.
  if (text.length <= MOST_DEPTH || count(text, '[') + count(text, '{') <= MOST_DEPTH) return false
  let depth = 0
  let quoted = false
  for (let at = 0; at < text.length && depth <= MOST_DEPTH; at++) {
    const character = text[at]
    if (character === '"') quoted = !quoted
    else if (quoted) at += character === '\\' ? 1 : 0
    else if (character === '[' || character === '{') depth++
    else if (character === ']' || character === '}') depth--
  }
  return depth > MOST_DEPTH
}

function count(text: string, bracket: string): number {
  let found = 0
  for (let at = text.indexOf(bracket); at >= 0 && found <= MOST_DEPTH; at = text.indexOf(bracket, at + 1)) found++
  return found
}
