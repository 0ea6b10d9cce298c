/** An item's place in a line. */
export interface Place<Item> {
  readonly item: Item
  readonly line: Line<Item>
  before: Place<Item> | undefined
  after: Place<Item> | undefined
}

/**
 * A queue that can be left from anywhere in constant time. Not a Set, which is slow to find its head after many
 * deletions, and whose outgrown tables keep former items alive through the next garbage collection.
 */
export class Line<Item> {
  #first: Place<Item> | undefined
  #last: Place<Item> | undefined

  get first(): Item | undefined {
    return this.#first?.item
  }

  join(item: Item): Place<Item> {
    const place: Place<Item> = { item, line: this, before: this.#last, after: undefined }
    if (this.#last) this.#last.after = place
    else this.#first = place
    return (this.#last = place)
  }

  /** Once for each place. */
  leave(place: Place<Item>): void {
    const { before, after } = place
    if (before) before.after = after
    else this.#first = after
    if (after) after.before = before
    else this.#last = before
    place.before = place.after = undefined
  }

  /** A copy, so that items may leave meanwhile. */
  items(): Item[] {
    const items: Item[] = []
    for (let place = this.#first; place; place = place.after) items.push(place.item)
    return items
  }
}
