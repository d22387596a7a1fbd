/** What an item needs to be in a `Chain`. Both are undefined while it is in none. */
export interface Link {
  previous: Link | undefined;
  next: Link | undefined;
}

/** Items in the order of their adding. Where each comes and goes at once, it is much faster than a `Set`. */
export class Chain<Item extends Link> {
  private readonly ends: Link = { previous: undefined, next: undefined };

  constructor() {
    this.ends.previous = this.ends.next = this.ends;
  }

  get isEmpty(): boolean {
    return this.ends.next === this.ends;
  }

  add(item: Item): void {
    const last = this.ends.previous as Link;
    item.previous = last;
    item.next = this.ends;
    last.next = this.ends.previous = item;
  }

  delete(item: Item): void {
    const { previous, next } = item;
    if (!previous || !next) return;
    previous.next = next;
    next.previous = previous;
    item.previous = item.next = undefined;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let link = this.ends.next; link !== this.ends; link = link?.next) items.push(link as Item);
    return items;
  }
}
