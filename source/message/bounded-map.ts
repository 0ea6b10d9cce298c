/** A cache that forgets its oldest entry to make room for a new one. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  readonly #most: number

  constructor(most: number) {
    super()
    this.#most = most
  }

  override set(key: Key, value: Value): this {
    if (!this.delete(key) && this.size >= this.#most) this.delete(this.keys().next().value as Key)
    return super.set(key, value)
  }
}
