import type { ResponseHeaders } from '../../report/report.js'
import { digest } from '../store.js'

/** A response as the cache keeps it. */
export interface Entry {
  readonly status: number
  readonly statusMessage: string
  readonly headers: ResponseHeaders
  /** When its age was zero, in milliseconds since 1970. */
  readonly bornAt: number
  /** A digest of the request headers that its Vary names. */
  readonly variant: string
  /** That of its URL's marker when it was stored. */
  readonly generation: string
  /** As it crossed the wire, still compressed. */
  readonly body: Buffer
}

/** One for each URL. Deleting it voids the URL's entries for all callers, whose keys nobody can list. */
export interface Marker {
  readonly version: 1
  readonly generation: string
}

export const entryKey = (identity: string): string => `spinone:cache:${digest(['entry', identity])}`
export const markerKey = (url: string): string => `spinone:cache-url:${digest(['url', url])}`

export function generationOf(stored: unknown): string | undefined {
  const { version, generation } = Object(stored) as Partial<Marker>
  return version === 1 && typeof generation === 'string' ? generation : undefined
}
