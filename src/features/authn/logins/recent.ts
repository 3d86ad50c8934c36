/** A map that drops what was set longest ago once it is full. */
export class Recent<V> extends Map<string, V> {
  constructor(private readonly capacity: number) {
    super();
  }

  override set(key: string, value: V): this {
    this.delete(key);
    if (this.size >= this.capacity) {
      // Many at once, since finding the oldest has to step over the holes that earlier deletions left.
      for (const old of [...this.keys()].slice(0, Math.ceil(this.capacity / 10))) this.delete(old);
    }
    return super.set(key, value);
  }
}
