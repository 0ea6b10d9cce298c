import type { Issue } from '../index.js'

/** In the words that `json(schema)` has for a body. */
export function describeIssues(subject: string, issues: readonly Issue[]): string {
  const { path = '', message = 'is invalid' } = issues[0] ?? {}
  const others = issues.length > 1 ? ` (and ${issues.length - 1} more)` : ''
  return `${subject} does not fit the schema: ${path === '' ? message : `${path}: ${message}`}${others}`
}
