// Reads the rows of `COPY … TO STDOUT (FORMAT binary)`, as the section "Binary Format" of PostgreSQL's COPY page gives it.

import { LONGEST_WORD } from '../../policy/model/packed/values.js';

export type ColumnType = 'text' | 'boolean' | 'time' | 'texts' | 'json';

type Decoder = (bytes: Buffer, start: number, end: number) => unknown;

/** The signature and the flags. The length of an extension follows. */
const HEADER_BYTES = 15;
const NULL_LENGTH = -1;
const END_OF_ROWS = -1;
const YEAR_2000_MS = Date.UTC(2000, 0);

const MOST_REMEMBERED = 4096;
const LONGEST_REMEMBERED = 1024;

/** This runs for every field, and Buffer's own method checks its arguments at some cost. */
function int32At(bytes: Buffer, at: number): number {
  return ((bytes[at] ?? 0) << 24) | ((bytes[at + 1] ?? 0) << 16) | ((bytes[at + 2] ?? 0) << 8) | (bytes[at + 3] ?? 0);
}

const text = (bytes: Buffer, start: number, end: number) => bytes.toString(undefined, start, end);

/** Microseconds since 2000, in 64 bits. They do not all fit a double, so each half is divided by itself. */
function time(bytes: Buffer, start: number): number {
  const [high, low] = [int32At(bytes, start), int32At(bytes, start + 4) >>> 0];
  // 2 ** 32 is 4,294,967 thousands, and 296.
  return YEAR_2000_MS + high * 4_294_967 + Math.round((high * 296 + low) / 1000);
}

/** The number of dimensions, flags, the element type, a size and a lower bound for each dimension, and the elements. */
function texts(bytes: Buffer, start: number, end: number): (string | null)[] {
  const elements: (string | null)[] = [];
  for (let at = start + 12 + 8 * int32At(bytes, start); at < end; ) {
    const length = int32At(bytes, at);
    const next = at + 4 + Math.max(length, 0);
    elements.push(length === NULL_LENGTH ? null : text(bytes, at + 4, next));
    at = next;
  }
  // A copy has no spare room, which `push` leaves.
  return elements.slice();
}

function spells(latin1: string, bytes: Buffer, start: number, end: number): boolean {
  if (latin1.length !== end - start) return false;
  for (let at = latin1.length - 1; at >= 0; at--) if (latin1.charCodeAt(at) !== bytes[start + at]) return false;
  return true;
}

/** Most lists and words come again and again. Each is then decoded once, and its records share it. */
function remembering(decode: Decoder, longest: number): Decoder {
  const seen = new Map<string, unknown>();
  let lastKey: string | undefined;
  let lastValue: unknown;
  return (bytes, start, end) => {
    if (end - start > longest) return decode(bytes, start, end);
    if (lastKey !== undefined && spells(lastKey, bytes, start, end)) return lastValue;
    lastKey = bytes.toString('latin1', start, end);
    lastValue = seen.get(lastKey);
    if (lastValue === undefined) {
      lastValue = decode(bytes, start, end);
      if (seen.size < MOST_REMEMBERED) seen.set(lastKey, lastValue);
    }
    return lastValue;
  };
}

const DECODERS: Record<ColumnType, () => Decoder> = {
  text: () => remembering(text, LONGEST_WORD),
  boolean: () => (bytes, start) => bytes[start] === 1,
  time: () => time,
  texts: () => remembering(texts, LONGEST_REMEMBERED),
  json: () => remembering((bytes, start, end) => JSON.parse(text(bytes, start, end)), LONGEST_REMEMBERED),
};

/**
 * Gives a function to call with each CopyData message of one COPY. PostgreSQL sends a message for each row, with the
 * file's header in the first. The list that `take` gets is used again for the next row.
 */
export function binaryRowReader(
  types: readonly ColumnType[],
  take: (values: readonly unknown[]) => void,
): (message: Buffer) => void {
  const decoders = types.map((type) => DECODERS[type]());
  const values: unknown[] = types.map(() => null);
  let isFirst = true;
  return (message) => {
    let at = isFirst ? HEADER_BYTES + 4 + int32At(message, HEADER_BYTES) : 0;
    isFirst = false;
    const columns = int32At(message, at) >> 16;
    if (columns === END_OF_ROWS) return;
    at += 2;
    let column = 0;
    for (const decode of decoders) {
      const length = int32At(message, at);
      const start = at + 4;
      at = start + Math.max(length, 0);
      values[column++] = length === NULL_LENGTH ? null : decode(message, start, at);
    }
    if (columns !== decoders.length || at !== message.length) throw new Error('a message of COPY is not one whole row');
    take(values);
  };
}
