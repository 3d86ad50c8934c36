export interface Keyed {
  readonly id: string;
}

export interface Indexes<R, Unique extends string, Many extends string> {
  /** At most one record to a key. A record whose key is undefined is left out. */
  readonly unique?: Record<Unique, (record: R) => string | undefined>;
  readonly many?: Record<Many, (record: R) => readonly string[]>;
}

/** Records in memory, by id and by secondary keys. A change costs the same however many there are. */
export class Table<R extends Keyed, Unique extends string = never, Many extends string = never> {
  readonly #byId = new Map<string, R>();
  readonly #unique = new Map<string, { keyOf: (record: R) => string | undefined; entries: Map<string, R> }>();
  readonly #many = new Map<string, { keysOf: (record: R) => readonly string[]; entries: Map<string, Set<R>> }>();

  constructor(indexes: Indexes<R, Unique, Many> = {}) {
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

  values(): IterableIterator<R> {
    return this.#byId.values();
  }

  find(index: Unique, key: string): R | undefined {
    return this.#unique.get(index)?.entries.get(key);
  }

  findAll(index: Many, key: string): R[] {
    return [...(this.#many.get(index)?.entries.get(key) ?? [])];
  }

  count(index: Many, key: string): number {
    return this.#many.get(index)?.entries.get(key)?.size ?? 0;
  }

  put(record: R): void {
    this.delete(record.id);
    this.#byId.set(record.id, record);
    for (const { keyOf, entries } of this.#unique.values()) {
      const key = keyOf(record);
      if (key !== undefined) entries.set(key, record);
    }
    for (const { keysOf, entries } of this.#many.values()) {
      for (const key of keysOf(record)) entries.set(key, (entries.get(key) ?? new Set<R>()).add(record));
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
        const records = entries.get(key);
        if (records?.delete(record) && records.size === 0) entries.delete(key);
      }
    }
  }
}
