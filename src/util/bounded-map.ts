/** A map that forgets what it learned longest ago once it is full. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(
    private readonly limit: number,
    private readonly onFull?: () => void,
  ) {
    super();
  }

  override set(key: Key, value: Value): this {
    if (this.size >= this.limit && !this.has(key)) {
      // A tenth at a time: finding the oldest key walks over every slot deleted before it.
      for (const oldest of this.keys()) {
        this.delete(oldest);
        if (this.size <= this.limit * 0.9) break;
      }
      this.onFull?.();
    }
    return super.set(key, value);
  }
}
