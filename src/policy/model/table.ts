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
  /** For a draft: the table that shows through it, and the ids of that table's records which it has replaced or deleted. */
  #base: { readonly table: Table<R, Unique, Many>; readonly hidden: Set<string> } | undefined;

  constructor(indexes: Indexes<R, Unique, Many> = {}) {
    this.#share = indexes.share;
    for (const [name, keyOf] of Object.entries<(record: R) => string | undefined>(indexes.unique ?? {})) {
      this.#unique.set(name, { keyOf, entries: new Map() });
    }
    for (const [name, keysOf] of Object.entries<(record: R) => readonly string[]>(indexes.many ?? {})) {
      this.#many.set(name, { keysOf, entries: new Map() });
    }
  }

  /** Makes this empty table a draft of `table`: it reads as that one does, and keeps its changes to itself. */
  becomeDraftOf(table: this): void {
    this.#base = { table, hidden: new Set() };
  }

  get size(): number {
    return this.#byId.size + (this.#base ? this.#base.table.size - this.#base.hidden.size : 0);
  }

  get(id: string): R | undefined {
    return this.#byId.get(id) ?? (this.#base && this.#unlessHidden(this.#base.table.get(id)));
  }

  /** The very string that the record of this id holds, so that a reference to it takes no memory of its own. */
  sharedId(id: string): string {
    return this.#byId.get(id)?.id ?? id;
  }

  values(): IterableIterator<R> {
    return this.#base ? this.#valuesOver(this.#base.table) : this.#byId.values();
  }

  find(index: Unique, key: string): R | undefined {
    const own = this.#unique.get(index)?.entries.get(key);
    return own ?? (this.#base && this.#unlessHidden(this.#base.table.find(index, key)));
  }

  findAll(index: Many, key: string): R[] {
    const indexed = this.#many.get(index)?.entries.get(key);
    const own = indexed instanceof Set ? [...indexed] : indexed ? [indexed] : [];
    if (!this.#base) return own;
    return [...this.#base.table.findAll(index, key).filter((record) => this.#unlessHidden(record)), ...own];
  }

  count(index: Many, key: string): number {
    if (this.#base) return this.findAll(index, key).length;
    const indexed = this.#many.get(index)?.entries.get(key);
    return indexed instanceof Set ? indexed.size : indexed ? 1 : 0;
  }

  put(record: R): void {
    const shared: Partial<R> = (this.#base ? undefined : this.#share?.(record)) ?? {};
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
    if (this.#base?.table.get(id)) this.#base.hidden.add(id);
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

  #unlessHidden(record: R | undefined): R | undefined {
    return record && !this.#base?.hidden.has(record.id) ? record : undefined;
  }

  *#valuesOver(base: Table<R, Unique, Many>): IterableIterator<R> {
    for (const record of base.values()) if (this.#unlessHidden(record)) yield record;
    yield* this.#byId.values();
  }
}
