/** A cache that forgets its oldest entry to make room for a new one. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  readonly #most: number
  #newest: Key | undefined

  constructor(most: number) {
    super()
    this.#most = most
  }

  /** Gives the entry, which `make` makes if there is none. An entry that is in use becomes the newest, and so stays. */
  obtain(key: Key, make: (key: Key) => Value): Value {
    const found = this.get(key)
    const known = found !== undefined || this.has(key)
    // Deleting and adding is what makes an entry the newest, and costs far more than a lookup.
    if (known && key === this.#newest) return found as Value
    const value = known ? (found as Value) : make(key)
    this.set(key, value)
    return value
  }

  override set(key: Key, value: Value): this {
    this.#newest = key
    if (!this.delete(key) && this.size >= this.#most) this.delete(this.keys().next().value as Key)
    return super.set(key, value)
  }
}
