/**
 * A collection that is checked a few items at a time, so that no step's cost grows with its size. It is no
 * `Set`, whose outgrown tables keep deleted items alive until a full garbage collection.
 */
export class SweptList<Item extends object> {
  #items: Item[] = [];
  #indexes = new WeakMap<Item, number>();
  #cursor = 0;

  /** In no order, though the newest tend to be last. */
  get items(): readonly Item[] {
    return this.#items;
  }

  add(item: Item): void {
    this.#indexes.set(item, this.#items.push(item) - 1);
  }

  delete(item: Item): boolean {
    const index = this.#indexes.get(item);
    if (index === undefined) return false;
    this.#indexes.delete(item);
    const last = this.#items.pop() as Item;
    if (last !== item) this.#indexes.set((this.#items[index] = last), index);
    return true;
  }

  /** Checks the next `count` items, and deletes those that do not stay. */
  sweep(count: number, stays: (item: Item) => boolean): void {
    for (let left = Math.min(count, this.#items.length); left > 0; left--) {
      if (--this.#cursor < 0 || this.#cursor >= this.#items.length) this.#cursor = this.#items.length - 1;
      const item = this.#items[this.#cursor] as Item;
      if (!stays(item)) this.delete(item);
    }
  }

  clear(): void {
    this.#items = [];
    this.#indexes = new WeakMap();
  }
}
