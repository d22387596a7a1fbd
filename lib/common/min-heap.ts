export class MinHeap<T> {
  private readonly items: T[] = [];

  constructor(private readonly compare: (a: T, b: T) => number) {}

  peek(): T | undefined {
    return this.items[0];
  }

  push(item: T): void {
    let at = this.items.length;
    while (at > 0) {
      const parent = (at - 1) >> 1;
      if (this.compare(this.items[parent], item) <= 0) break;
      this.items[at] = this.items[parent];
      at = parent;
    }
    this.items[at] = item;
  }

  pop(): T | undefined {
    const { items } = this;
    if (items.length <= 1) return items.pop();
    const least = items[0];
    const moved = items.pop() as T;
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && this.compare(items[child + 1], items[child]) < 0) child++;
      if (this.compare(moved, items[child]) <= 0) break;
      items[at] = items[child];
      at = child;
    }
    items[at] = moved;
    return least;
  }
}
