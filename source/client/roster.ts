/** A member's place in a Roster. */
export interface Place<Member> {
  readonly member: Member
  before: Place<Member> | undefined
  after: Place<Member> | undefined
}

/**
 * Members in the order in which they joined. Not a Set: the tables that a busy Set outgrows keep their former members
 * alive through the next collection, which doubled the garbage collector's share of a call.
 */
export class Roster<Member> {
  first: Place<Member> | undefined = undefined
  #last: Place<Member> | undefined

  join(member: Member): Place<Member> {
    const place: Place<Member> = { member, before: this.#last, after: undefined }
    if (this.#last) this.#last.after = place
    else this.first = place
    return (this.#last = place)
  }

  /** Once for each place. */
  leave(place: Place<Member>): void {
    const { before, after } = place
    if (before) before.after = after
    else this.first = after
    if (after) after.before = before
    else this.#last = before
    place.before = place.after = undefined
  }

  /** A copy, so that members may leave meanwhile. */
  members(): Member[] {
    const members: Member[] = []
    for (let place = this.first; place; place = place.after) members.push(place.member)
    return members
  }
}
