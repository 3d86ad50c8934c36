export interface Keyed {
  readonly id: string;
}

export interface Indexes<R, Unique extends string, Many extends string> {
  /** At most one record to a key. A record whose key is undefined is left out. */
  readonly unique?: Record<Unique, (record: R) => string | undefined>;
  readonly many?: Record<Many, (record: R) => readonly string[]>;
  /** Gives equal values that are in memory already, which the record then holds in place of its own copies. */
  readonly share?: (record: R) => Partial<R>;
}

/** Records in memory, by id and by secondary keys. A change costs the same however many there are. */
export class Table<R extends Keyed, Unique extends string = never, Many extends string = never> {
  readonly #byId = new Map<string, R>();
  readonly #unique = new Map<string, { keyOf: (record: R) => string | undefined; entries: Map<string, R> }>();
  /** A key's only record stands bare, as a Set would be larger than the record. */
  readonly #many = new Map<string, { keysOf: (record: R) => readonly string[]; entries: Map<string, R | Set<R>> }>();
  readonly #share: Indexes<R, Unique, Many>['share'];

  constructor(indexes: Indexes<R, Unique, Many> = {}) {
    this.#share = indexes.share;
    for (const [name, keyOf] of Object.entries<(record: R) => string | undefined>(indexes.unique ?? {})) {
      this.#unique.set(name, { keyOf, entries: new Map() });
    }
    for (const [name, keysOf] of Object.entries<(record: R) => readonly string[]>(indexes.many ?? {})) {
      this.#many.set(name, { keysOf, entries: new Map() });
    }
  }

  get size(): number {
    return this.#byId.size;
  }

  get(id: string): R | undefined {
    return this.#byId.get(id);
  }

  /** The very string that the record of this id holds, so that a reference to it takes no memory of its own. */
  sharedId(id: string): string {
    return this.#byId.get(id)?.id ?? id;
  }

  values(): IterableIterator<R> {
    return this.#byId.values();
  }

  find(index: Unique, key: string): R | undefined {
    return this.#unique.get(index)?.entries.get(key);
  }

  findAll(index: Many, key: string): R[] {
    const indexed = this.#many.get(index)?.entries.get(key);
    return indexed instanceof Set ? [...indexed] : indexed ? [indexed] : [];
  }

  count(index: Many, key: string): number {
    const indexed = this.#many.get(index)?.entries.get(key);
    return indexed instanceof Set ? indexed.size : indexed ? 1 : 0;
  }

  put(record: R): void {
    const shared: Partial<R> = this.#share?.(record) ?? {};
    // A guard's records lack the fields that no decision reads.
    for (const field in shared) record[field] &&= shared[field] ?? record[field];
    this.delete(record.id);
    this.#byId.set(record.id, record);
    for (const { keyOf, entries } of this.#unique.values()) {
      const key = keyOf(record);
      if (key !== undefined) entries.set(key, record);
    }
    for (const { keysOf, entries } of this.#many.values()) {
      for (const key of keysOf(record)) {
        const indexed = entries.get(key);
        if (indexed instanceof Set) indexed.add(record);
        else entries.set(key, indexed ? new Set([indexed, record]) : record);
      }
    }
  }

  delete(id: string): void {
    const record = this.#byId.get(id);
    if (!record) return;
    this.#byId.delete(id);
    for (const { keyOf, entries } of this.#unique.values()) {
      const key = keyOf(record);
      // The key may have passed to another record earlier in the same revision.
      if (key !== undefined && entries.get(key) === record) entries.delete(key);
    }
    for (const { keysOf, entries } of this.#many.values()) {
      for (const key of keysOf(record)) {
        const indexed = entries.get(key);
        if (indexed instanceof Set ? indexed.delete(record) && indexed.size === 0 : indexed === record)
          entries.delete(key);
      }
    }
  }
}
