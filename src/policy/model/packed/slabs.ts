const OFFSET_BITS = 18;
const SLAB_BYTES = 2 ** OFFSET_BITS;
const MOST_SLABS = 2 ** (32 - OFFSET_BITS);
/** Before each row stands its length: in one byte, or as this byte and four more. */
const LONG = 255;
/** No row has this address, as no slab has the number 0. */
const NOWHERE = 0;

interface Slab {
  readonly number: number;
  readonly bytes: Buffer;
  used: number;
  /** The part of `used` that belongs to rows which have not been deleted. */
  live: number;
}

type SlabList = readonly (Slab | undefined)[];
export type Reader<T> = (bytes: Buffer, start: number, end: number) => T;

const offsetIn = (address: number) => address & (SLAB_BYTES - 1);
const headerSize = (length: number) => (length < LONG ? 1 : 5);

function slabAt(slabs: SlabList, address: number): Slab {
  const slab = slabs[address >>> OFFSET_BITS];
  if (!slab) throw new Error('there is no such row');
  return slab;
}

function readAt<T>(slabs: SlabList, address: number, reader: Reader<T>): T {
  const { bytes } = slabAt(slabs, address);
  const offset = offsetIn(address);
  const length = bytes[offset] === LONG ? bytes.readUInt32LE(offset + 1) : (bytes[offset] ?? 0);
  const start = offset + headerSize(length);
  return reader(bytes, start, start + length);
}

function* readEach<T>(slabs: SlabList, addresses: Uint32Array, reader: Reader<T>): IterableIterator<T> {
  for (const address of addresses) if (address !== NOWHERE) yield readAt(slabs, address, reader);
}

/**
 * Rows of bytes, numbered from 1, in large buffers outside the JavaScript heap. Bytes are only appended, and never
 * overwritten. Once less than half of a slab is live, its rows move to the newest slab and it is dropped.
 */
export class Slabs {
  /** By row: its slab's number, and its offset there. */
  #addresses = new Uint32Array(16);
  #lastRow = 0;
  readonly #freeRows: number[] = [];
  readonly #slabs: (Slab | undefined)[] = [undefined];
  #newest: Slab | undefined;
  /** Slabs that may have become sparse. */
  readonly #toReview: Slab[] = [];

  get size(): number {
    return this.#lastRow - this.#freeRows.length;
  }

  /** The memory that the slabs take. */
  get bytes(): number {
    return this.#slabs.reduce((sum, slab) => sum + (slab?.bytes.length ?? 0), 0);
  }

  /** Copies the first `length` bytes of `source`, and gives the new row's number. */
  add(source: Buffer, length: number): number {
    const row = this.#freeRows.pop() ?? this.#newRow();
    this.#append(row, source, 0, length);
    this.#dropSparseSlabs();
    return row;
  }

  read<T>(row: number, reader: Reader<T>): T {
    return readAt(this.#slabs, this.#addresses[row] ?? NOWHERE, reader);
  }

  /** The rows as they are now, however much changes while they are read. */
  readAll<T>(reader: Reader<T>): IterableIterator<T> {
    return readEach([...this.#slabs], this.#addresses.slice(0, this.#lastRow + 1), reader);
  }

  /** The same for some of the rows. */
  readSome<T>(rows: readonly number[], reader: Reader<T>): IterableIterator<T> {
    const addresses = new Uint32Array(rows.length);
    for (const [at, row] of rows.entries()) addresses[at] = this.#addresses[row] ?? NOWHERE;
    return readEach([...this.#slabs], addresses, reader);
  }

  delete(row: number): void {
    const address = this.#addresses[row] ?? NOWHERE;
    const slab = slabAt(this.#slabs, address);
    slab.live -= this.read(row, (_bytes, _start, end) => end - offsetIn(address));
    this.#addresses[row] = NOWHERE;
    this.#freeRows.push(row);
    this.#toReview.push(slab);
    this.#dropSparseSlabs();
  }

  #newRow(): number {
    if (++this.#lastRow === this.#addresses.length) {
      const longer = new Uint32Array(2 * this.#addresses.length);
      longer.set(this.#addresses);
      this.#addresses = longer;
    }
    return this.#lastRow;
  }

  #append(row: number, source: Buffer, start: number, end: number): void {
    const length = end - start;
    const size = headerSize(length) + length;
    const slab = this.#slabWithRoomFor(size);
    slab.bytes[slab.used] = Math.min(length, LONG);
    if (length >= LONG) slab.bytes.writeUInt32LE(length, slab.used + 1);
    source.copy(slab.bytes, slab.used + headerSize(length), start, end);
    this.#addresses[row] = slab.number * SLAB_BYTES + slab.used;
    slab.used += size;
    slab.live += size;
  }

  /** A row that is larger than a slab gets one of its own size. */
  #slabWithRoomFor(size: number): Slab {
    if (this.#newest && this.#newest.used + size <= SLAB_BYTES) return this.#newest;
    const unused = this.#slabs.indexOf(undefined, 1);
    const number = unused === -1 ? this.#slabs.length : unused;
    if (number === MOST_SLABS) throw new Error('a table in memory has grown past 4 GiB');
    if (this.#newest) this.#toReview.push(this.#newest);
    this.#newest = { number, bytes: Buffer.alloc(Math.max(size, SLAB_BYTES)), used: 0, live: 0 };
    this.#slabs[number] = this.#newest;
    return this.#newest;
  }

  #dropSparseSlabs(): void {
    for (let slab = this.#toReview.pop(); slab; slab = this.#toReview.pop()) {
      const isDropped = this.#slabs[slab.number] !== slab;
      if (isDropped || slab === this.#newest || slab.live >= slab.used / 2) continue;
      if (slab.live > 0) this.#moveRowsOf(slab);
      this.#slabs[slab.number] = undefined;
    }
  }

  /** Looking through a million addresses takes a millisecond or two, once in a thousand changes. */
  #moveRowsOf({ number }: Slab): void {
    const addresses = this.#addresses;
    const move = (row: number) => this.read(row, (bytes, start, end) => this.#append(row, bytes, start, end));
    for (let row = 1; row <= this.#lastRow; row++)
      if ((addresses[row] ?? NOWHERE) >>> OFFSET_BITS === number) move(row);
  }
}
