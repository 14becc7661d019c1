// Among this many, a search is quicker than a map.
const SEARCHED = 64;

/**
 * A collection that is checked a few items at a time, so that no step's cost grows with its size. It is no
 * `Set`, whose outgrown tables keep deleted items alive until a full garbage collection.
 */
export class SweptList<Item extends object> {
  readonly #items: Item[] = [];
  readonly #indexes = new WeakMap<Item, number>();
  #cursor = 0;

  /** Always the same array. It is in no order, though the newest tend to be last. */
  get items(): readonly Item[] {
    return this.#items;
  }

  add(item: Item): void {
    this.#put(item, this.#items.length);
  }

  delete(item: Item): boolean {
    const items = this.#items;
    let index = Math.min(items.length, SEARCHED) - 1;
    while (index >= 0 && items[index] !== item) index--;
    if (index < 0) index = this.#indexes.get(item) ?? -1;
    if (index < 0 || items[index] !== item) return false;
    const last = items.pop() as Item;
    if (last !== item) this.#put(last, index);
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
    this.#items.length = 0;
  }

  #put(item: Item, index: number): void {
    this.#items[index] = item;
    if (index >= SEARCHED) this.#indexes.set(item, index);
  }
}
