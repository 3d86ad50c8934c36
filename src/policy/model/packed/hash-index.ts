import { Slots } from './slots.js';

/** Differs in each process, so that nobody can choose names that collide. */
const SEED = Math.floor(Math.random() * 2 ** 32) | 0;

export function hashOf(key: string): number {
  let hash = SEED;
  for (let at = 0; at < key.length; at++) {
    hash = Math.imul(hash ^ key.charCodeAt(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return Math.imul(hash, 0x85ebca6b);
}

/** Spreads the numbers that follow each other. No two rows get the same. */
const hashOfRow = (row: number) => Math.imul(row, 0x9e3779b1);

/** More rows than this with one hash would make a long run of slots, which other keys have to step over. */
const MOST_ALIKE = 16;
const MOST_PENDING = 64;

/**
 * Row numbers by key. It keeps hashes and not keys, so it can only name candidates: the caller must compare each one's
 * real key.
 */
export class HashIndex {
  readonly #slots = new Slots();
  /** The further rows of each key that has many, such as a large group. These are known to have that key. */
  readonly #overflow = new Map<string, Slots>();
  /** Added, but not in a slot yet. Whatever reads the index settles these first. */
  #pending: { readonly key: string; readonly hash: number; readonly row: number; prefetched: number }[] = [];

  constructor(private readonly hash: (key: string) => number) {}

  add(key: string, row: number): void {
    if (this.#overflowOf(key)?.add(hashOfRow(row), row)) return;
    if (this.#pending.push({ key, hash: this.hash(key), row, prefetched: 0 }) === MOST_PENDING) this.#settle();
  }

  delete(key: string, row: number): void {
    this.#settle();
    const overflow = this.#overflowOf(key);
    if (!overflow?.delete(hashOfRow(row), row)) this.#slots.delete(this.hash(key), row);
    else if (overflow.size === 0) this.#overflow.delete(key);
  }

  /** False only if no row has this key. */
  mayHave(key: string): boolean {
    this.#settle();
    return this.#slots.has(this.hash(key)) || this.#overflow.has(key);
  }

  /** Every row that may have this key, once. */
  candidates(key: string): number[] {
    const unsure = this.#unsure(key);
    const overflow = this.#overflowOf(key);
    return overflow ? unsure.concat(overflow.allRows()) : unsure;
  }

  /** How many rows have this key. `hasKey` is asked about a few of them at most. */
  count(key: string, hasKey: (row: number) => boolean): number {
    return this.#unsure(key).filter(hasKey).length + (this.#overflowOf(key)?.size ?? 0);
  }

  /** The candidates that are not in the overflow. A row with two keys of one hash is in the slots twice. */
  #unsure(key: string): number[] {
    this.#settle();
    const rows = this.#slots.rowsWith(this.hash(key));
    const overflow = this.#overflowOf(key);
    if (rows.length <= 1 && !overflow) return rows;
    return rows.filter((row, at) => rows.indexOf(row) === at && !overflow?.has(hashOfRow(row)));
  }

  #overflowOf(key: string): Slots | undefined {
    return this.#overflow.size > 0 ? this.#overflow.get(key) : undefined;
  }

  #settle(): void {
    const pending = this.#pending;
    if (pending.length === 0) return;
    this.#pending = [];
    // Each addition waits for main memory. In a loop of their own, those waits overlap.
    for (const entry of pending) entry.prefetched = this.#slots.prefetch(entry.hash);
    for (const { key, hash, row } of pending) {
      if (this.#slots.add(hash, row, MOST_ALIKE)) continue;
      const overflow = this.#overflow.get(key) ?? new Slots();
      overflow.add(hashOfRow(row), row);
      this.#overflow.set(key, overflow);
    }
  }
}
