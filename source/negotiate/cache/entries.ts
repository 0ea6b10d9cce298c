import libraries from '../../message/libraries.cjs'
import type { Context } from '../negotiator.js'
import { entryKey, generationOf, markerKey, type Entry, type Marker } from './entry.js'
import { Memory } from './memory.js'

export interface Lookup {
  readonly key: string
  readonly markerKey: string
  readonly entry: Entry | undefined
}

export const LONGEST_KEPT = 24 * 3_600_000

/** The cache's entries. */
export class Entries {
  readonly #memory: Memory

  constructor(memory: number) {
    this.#memory = new Memory(memory)
  }

  async find(url: string, identity: string, _context: Context): Promise<Lookup> {
    const place = { key: entryKey(identity), markerKey: markerKey(url) }
    const entry = this.#memory.get(place.key) as Entry | undefined
    const generation = generationOf(this.#memory.get(place.markerKey))
    return { ...place, entry: entry?.generation === generation ? entry : undefined }
  }

  async save(lookup: Lookup, response: Omit<Entry, 'generation'>, ttl: number, _context: Context): Promise<void> {
    const marker = (this.#memory.get(lookup.markerKey) as Marker | undefined) ?? newMarker()
    this.#memory.set(lookup.key, { ...response, generation: marker.generation }, ttl, response.body.length)
    this.#memory.set(lookup.markerKey, marker, LONGEST_KEPT)
  }

  async remove({ key }: Lookup, _context: Context): Promise<void> {
    this.#memory.delete(key)
  }

  async invalidate(url: string, _context: Context): Promise<void> {
    this.#memory.delete(markerKey(url))
  }
}

const newMarker = (): Marker => ({ version: 1, generation: libraries.crypto().randomUUID() })
