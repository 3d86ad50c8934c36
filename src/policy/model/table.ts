import { type KeysOf, only, PackedRecords } from './packed/packed-records.js';

export interface Keyed {
  readonly id: string;
}

export interface Indexes<R, Unique extends string, Many extends string> {
  /** At most one record to a key. A record whose key is undefined is left out. */
  readonly unique?: Record<Unique, (record: R) => string | undefined>;
  readonly many?: Record<Many, (record: R) => readonly string[]>;
  /** Gives equal values that are in memory already, which the record then holds in place of its own copies. */
  readonly share?: (record: R) => Partial<R>;
  /** For a table that may grow very large. `many` are further indexes, over its packed records alone. */
  readonly packing?: { readonly many?: Record<string, KeysOf<R>> };
}

/** Objects are quicker to read than packed records, and this many of them take little memory. */
export const MOST_UNPACKED = 150_000;
/** With this many, most would be packed anyway, and keeping some as objects is not worth its memory. */
export const VERY_MANY = 2 * MOST_UNPACKED;

function* chain<R>(first: Iterable<R>, second: Iterable<R>): IterableIterator<R> {
  yield* first;
  yield* second;
}

/**
 * Records in memory, by id and by secondary keys. A change costs the same however many there are.
 *
 * A table with `packing` keeps `MOST_UNPACKED` records as objects, and packs the others. Reading a packed record twice
 * gives two objects, so tell the records of such a table apart by their ids, and never with `===` or a Set.
 */
export class Table<R extends Keyed, Unique extends string = never, Many extends string = never> {
  readonly #byId = new Map<string, R>();
  readonly #unique = new Map<string, { keyOf: (record: R) => string | undefined; entries: Map<string, R> }>();
  /** A key's only record stands bare, as a Set would be larger than the record. */
  readonly #many = new Map<string, { keysOf: (record: R) => readonly string[]; entries: Map<string, R | Set<R>> }>();
  readonly #share: Indexes<R, Unique, Many>['share'];
  readonly #packing: Indexes<R, Unique, Many>['packing'];
  #roomForObjects: number;
  #packed: PackedRecords<R> | undefined;
  /** For a draft: the table that shows through it, and the ids of that table's records which it has replaced or deleted. */
  #base: { readonly table: Table<R, Unique, Many>; readonly hidden: Set<string> } | undefined;

  constructor(indexes: Indexes<R, Unique, Many> = {}) {
    this.#share = indexes.share;
    this.#packing = indexes.packing;
    this.#roomForObjects = indexes.packing ? MOST_UNPACKED : Number.POSITIVE_INFINITY;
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
    this.#roomForObjects = Number.POSITIVE_INFINITY;
  }

  /** Says how many records are coming. If that is `VERY_MANY`, a table with `packing` packs them all. */
  expect(records: number): void {
    if (this.#packing && !this.#base && records >= VERY_MANY) this.#roomForObjects = 0;
  }

  get isMostlyPacked(): boolean {
    return (this.#packed?.size ?? 0) > this.#byId.size;
  }

  get size(): number {
    const own = this.#byId.size + (this.#packed?.size ?? 0);
    return own + (this.#base ? this.#base.table.size - this.#base.hidden.size : 0);
  }

  get(id: string): R | undefined {
    return this.#byId.get(id) ?? this.#packed?.get(id) ?? (this.#base && this.#unlessHidden(this.#base.table.get(id)));
  }

  /** The very string that the record of this id holds, so that a reference to it takes no memory of its own. */
  sharedId(id: string): string {
    return this.#byId.get(id)?.id ?? id;
  }

  /** The records as they are at this call, whatever changes while they are read. */
  values(): IterableIterator<R> {
    const objects = [...this.#byId.values()];
    const hidden = new Set(this.#base?.hidden);
    if (this.#base)
      return chain(
        only(this.#base.table.values(), ({ id }) => !hidden.has(id)),
        objects,
      );
    return this.#packed ? chain(objects, this.#packed.values()) : objects.values();
  }

  find(index: Unique, key: string): R | undefined {
    const own = this.#unique.get(index)?.entries.get(key) ?? this.#packed?.find(index, key);
    return own ?? (this.#base && this.#unlessHidden(this.#base.table.find(index, key)));
  }

  findAll(index: Many, key: string): R[] {
    const own = this.#objectsWith(index, key);
    if (!this.#base) return this.#packed ? own.concat(this.#packed.findAll(index, key)) : own;
    return [...this.#base.table.findAll(index, key).filter((record) => this.#unlessHidden(record)), ...own];
  }

  /** Like `findAll`, for a key that very many may have. Packed records are read one by one, as they were at this call. */
  each(index: Many, key: string): Iterable<R> {
    if (!this.#packed) return this.findAll(index, key);
    return chain(this.#objectsWith(index, key), this.#packed.each(index, key));
  }

  count(index: Many, key: string): number {
    if (this.#base) return this.findAll(index, key).length;
    const indexed = this.#many.get(index)?.entries.get(key);
    const objects = indexed instanceof Set ? indexed.size : indexed ? 1 : 0;
    return objects + (this.#packed?.count(index, key) ?? 0);
  }

  put(record: R): void {
    this.delete(record.id);
    this.putNew(record);
  }

  /** Quicker, for a record whose id the table is known not to have. */
  putNew(record: R): void {
    if (this.#byId.size < this.#roomForObjects) {
      this.keepAsObject(record);
    } else {
      this.#packed ??= this.#createPacked();
      this.#packed.add(record);
    }
  }

  protected get packed(): PackedRecords<R> | undefined {
    return this.#packed;
  }

  protected keepAsObject(record: R): void {
    const shared: Partial<R> = (this.#base ? undefined : this.#share?.(record)) ?? {};
    // A guard's records lack the fields that no decision reads.
    for (const field in shared) record[field] &&= shared[field] ?? record[field];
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
    if (!record) {
      this.#packed?.delete(id);
      return;
    }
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

  #objectsWith(index: Many, key: string): R[] {
    const indexed = this.#many.get(index)?.entries.get(key);
    return indexed instanceof Set ? [...indexed] : indexed ? [indexed] : [];
  }

  #unlessHidden(record: R | undefined): R | undefined {
    return record && !this.#base?.hidden.has(record.id) ? record : undefined;
  }

  #createPacked(): PackedRecords<R> {
    const indexes = { ...this.#packing?.many };
    for (const [name, { keysOf }] of this.#many) indexes[name] = keysOf;
    for (const [name, { keyOf }] of this.#unique) {
      indexes[name] = (record) => {
        const key = keyOf(record);
        return key === undefined ? [] : [key];
      };
    }
    return new PackedRecords(indexes);
  }
}
