import { escapeBytes } from './url.js'

const TARGET = /<([^<>]*)>/y
const PARAMETER = /[ \t]*;[ \t]*([^\s=;,]*)(?:[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^;,]*)))?/y

/** The target of the first link whose relation is `next` (RFC 8288 section 3). */
export function nextLink(header: string | undefined): string | undefined {
  if (header === undefined) return undefined
  for (let at = header.indexOf('<'); at >= 0; at = header.indexOf('<', at)) {
    TARGET.lastIndex = at
    const target = TARGET.exec(header)?.[1]
    at = target === undefined ? at + 1 : TARGET.lastIndex
    if (target === undefined) continue
    const parameters = new Map<string, string>()
    PARAMETER.lastIndex = at
    for (let match = PARAMETER.exec(header); match; match = PARAMETER.exec(header)) {
      at = PARAMETER.lastIndex
      const name = (match[1] as string).toLowerCase()
      // Section 3.3: only the first `rel` counts.
      if (!parameters.has(name)) parameters.set(name, match[2] ?? match[3] ?? '')
    }
    // Section 3.2: with an anchor, the link is about another resource.
    if (parameters.get('anchor')) continue
    if (parameters.get('rel')?.toLowerCase().split(/\s+/).includes('next')) return escapeBytes(target.trim())
  }
  return undefined
}
