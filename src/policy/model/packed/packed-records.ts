import { Codec } from './codec.js';
import { HashIndex, hashOf } from './hash-index.js';
import { Slabs } from './slabs.js';

export type KeysOf<R> = (record: R) => readonly string[];

interface Index<R> {
  readonly keysOf: KeysOf<R>;
  readonly rows: HashIndex;
}

const distinct = (keys: readonly string[]): Iterable<string> => (keys.length > 1 ? new Set(keys) : keys);

/** So many are unpacked in less time than it takes to prepare for unpacking them later. */
const FEW = 8;

export function* only<R>(records: Iterable<R>, isWanted: (record: R) => boolean): IterableIterator<R> {
  for (const record of records) if (isWanted(record)) yield record;
}

/**
 * Records as bytes, with their indexes, in about a third of the memory that objects take. Each read makes a new object.
 * A record is given for a key only if the record itself has that key, whatever the hashes say.
 */
export class PackedRecords<R extends { readonly id: string }> {
  readonly #codec = new Codec<R>();
  readonly #slabs = new Slabs();
  readonly #byId: Index<R>;
  readonly #byName: ReadonlyMap<string, Index<R>>;
  readonly #indexes: readonly Index<R>[];

  constructor(indexes: Readonly<Record<string, KeysOf<R>>>, hash = hashOf) {
    const indexBy = (keysOf: KeysOf<R>): Index<R> => ({ keysOf, rows: new HashIndex(hash) });
    this.#byId = indexBy(({ id }) => [id]);
    this.#byName = new Map(Object.entries(indexes).map(([name, keysOf]) => [name, indexBy(keysOf)]));
    this.#indexes = [this.#byId, ...this.#byName.values()];
  }

  get size(): number {
    return this.#slabs.size;
  }

  get(id: string): R | undefined {
    return this.#first(this.#byId, id)?.record;
  }

  /** The records as they are now, unpacked one by one. */
  values(): IterableIterator<R> {
    return this.#slabs.readAll(this.#codec.unpack);
  }

  find(name: string, key: string): R | undefined {
    return this.#first(this.#index(name), key)?.record;
  }

  /** In the order of their rows, which does not depend on the hashes. */
  findAll(name: string, key: string): R[] {
    const { keysOf, rows } = this.#index(name);
    const candidates = rows.candidates(key);
    if (candidates.length > 1) candidates.sort((a, b) => a - b);
    return candidates.map((row) => this.#read(row)).filter((record) => keysOf(record).includes(key));
  }

  /** The same records as they are now, in any order, unpacked one by one. */
  each(name: string, key: string): Iterable<R> {
    const { keysOf, rows } = this.#index(name);
    const candidates = rows.candidates(key);
    if (candidates.length <= FEW) return this.findAll(name, key);
    return only(this.#slabs.readSome(candidates, this.#codec.unpack), (record) => keysOf(record).includes(key));
  }

  count(name: string, key: string): number {
    const { keysOf, rows } = this.#index(name);
    return rows.count(key, (row) => keysOf(this.#read(row)).includes(key));
  }

  /** False only if no record has the key. It unpacks nothing. */
  mayHave(name: string, key: string): boolean {
    return this.#index(name).rows.mayHave(key);
  }

  /** There must be no record with its id. */
  add(record: R): void {
    const { bytes, length } = this.#codec.pack(record);
    const row = this.#slabs.add(bytes, length);
    for (const { keysOf, rows } of this.#indexes) for (const key of distinct(keysOf(record))) rows.add(key, row);
  }

  delete(id: string): void {
    const found = this.#first(this.#byId, id);
    if (!found) return;
    const { row, record } = found;
    for (const { keysOf, rows } of this.#indexes) for (const key of distinct(keysOf(record))) rows.delete(key, row);
    this.#slabs.delete(row);
  }

  #index(name: string): Index<R> {
    const index = this.#byName.get(name);
    if (!index) throw new Error(`there is no index "${name}"`);
    return index;
  }

  #read(row: number): R {
    return this.#slabs.read(row, this.#codec.unpack);
  }

  #first({ keysOf, rows }: Index<R>, key: string): { row: number; record: R } | undefined {
    for (const row of rows.candidates(key)) {
      const record = this.#read(row);
      if (keysOf(record).includes(key)) return { row, record };
    }
    return undefined;
  }
}
