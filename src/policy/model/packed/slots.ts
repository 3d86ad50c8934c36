const FIRST_CAPACITY = 8;
const FULLEST = 0.75;
const GROWTH = 1.5;
/** No row has this number. */
const EMPTY = 0;

/** Pairs of a 32-bit hash and a row number, in an open-addressing hash table with linear probing. */
export class Slots {
  /** Two numbers to a slot: the hash, and the row. */
  #slots = new Int32Array(2 * FIRST_CAPACITY);
  size = 0;

  /** Adds nothing, and says so, if `mostAlike` pairs have this hash already. */
  add(hash: number, row: number, mostAlike = Number.POSITIVE_INFINITY): boolean {
    if (this.size >= (this.#slots.length / 2) * FULLEST) this.#grow();
    const slots = this.#slots;
    let at = this.#home(hash);
    let alike = 0;
    for (; slots[at + 1] !== EMPTY; at = this.#after(at)) if (slots[at] === hash) alike++;
    if (alike >= mostAlike) return false;
    slots[at] = hash;
    slots[at + 1] = row;
    this.size++;
    return true;
  }

  /** Says whether the pair was there. */
  delete(hash: number, row: number): boolean {
    const slots = this.#slots;
    for (let at = this.#home(hash); slots[at + 1] !== EMPTY; at = this.#after(at)) {
      if (slots[at] !== hash || slots[at + 1] !== row) continue;
      this.#vacate(at);
      return true;
    }
    return false;
  }

  has(hash: number): boolean {
    const slots = this.#slots;
    for (let at = this.#home(hash); slots[at + 1] !== EMPTY; at = this.#after(at)) if (slots[at] === hash) return true;
    return false;
  }

  rowsWith(hash: number): number[] {
    const slots = this.#slots;
    const rows: number[] = [];
    for (let at = this.#home(hash); slots[at + 1] !== EMPTY; at = this.#after(at)) {
      if (slots[at] === hash) rows.push(slots[at + 1] ?? EMPTY);
    }
    return rows;
  }

  allRows(): number[] {
    return Array.from(this.#slots.filter((number, at) => at % 2 === 1 && number !== EMPTY));
  }

  /** Brings the place of a hash into the processor's cache. The result only keeps the compiler from dropping the read. */
  prefetch(hash: number): number {
    return this.#slots[this.#home(hash)] ?? 0;
  }

  /** Where the search for a hash begins. Homes are in the order of their hashes, so growing writes in order too. */
  #home(hash: number): number {
    return 2 * Math.floor(((hash >>> 0) / 2 ** 32) * (this.#slots.length / 2));
  }

  #after(at: number): number {
    return at + 2 === this.#slots.length ? 0 : at + 2;
  }

  /** A search stops at an empty slot, so later entries of the run move back into the gap if their search passes it. */
  #vacate(slot: number): void {
    const slots = this.#slots;
    const distance = (from: number, to: number) => (to - from + slots.length) % slots.length;
    let gap = slot;
    for (let at = this.#after(gap); slots[at + 1] !== EMPTY; at = this.#after(at)) {
      if (distance(this.#home(slots[at] ?? 0), at) < distance(gap, at)) continue;
      slots.copyWithin(gap, at, at + 2);
      gap = at;
    }
    slots[gap + 1] = EMPTY;
    this.size--;
  }

  #grow(): void {
    const old = this.#slots;
    const slots = new Int32Array(2 * Math.ceil((old.length / 2) * GROWTH));
    this.#slots = slots;
    for (let from = 0; from < old.length; from += 2) {
      const hash = old[from] ?? 0;
      const row = old[from + 1] ?? EMPTY;
      if (row === EMPTY) continue;
      let at = this.#home(hash);
      while (slots[at + 1] !== EMPTY) at = this.#after(at);
      slots[at] = hash;
      slots[at + 1] = row;
    }
  }
}
