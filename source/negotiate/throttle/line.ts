/** An item's place in a line. */
export interface Place<Item> {
  readonly item: Item
  readonly line: Line<Item>
  before: Place<Item> | undefined
  after: Place<Item> | undefined
}

/** A queue that can be left from anywhere in constant time. A Set is slow to find its head after many deletions. */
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

  leave({ before, after }: Place<Item>): void {
    if (before) before.after = after
    else this.#first = after
    if (after) after.before = before
    else this.#last = before
  }
}
