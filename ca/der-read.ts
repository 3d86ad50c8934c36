import { isUtf8 } from 'node:buffer';
import { contextTag, TAG } from './der-write.js';
import { DerError } from './errors.js';

/**
 * A cursor over the members of one DER element. It descends only where its caller asks, so hostile nesting costs
 * nothing, and it takes definite, shortest-form lengths only (X.690 10.1).
 */
export class Reader {
  private readonly bytes: Buffer;
  private readonly start: number;
  private readonly contentStart: number;
  private readonly limit: number;
  private at: number;
  readonly tag: number;

  constructor(bytes: Buffer, tag = 0, start = 0, contentStart = 0, limit = bytes.length) {
    this.bytes = bytes;
    this.tag = tag;
    this.start = start;
    this.contentStart = contentStart;
    this.limit = limit;
    this.at = contentStart;
  }

  /** This element with its tag and length. */
  get raw(): Buffer {
    return this.bytes.subarray(this.start, this.limit);
  }

  get content(): Buffer {
    return this.bytes.subarray(this.contentStart, this.limit);
  }

  get done(): boolean {
    return this.at >= this.limit;
  }

  peek(): number | undefined {
    return this.done ? undefined : this.bytes[this.at];
  }

  any(): Reader {
    const { bytes, at, limit } = this;
    if (at + 2 > limit) throw new DerError('a field is missing');
    const tag = bytes[at] as number;
    if ((tag & 0x1f) === 0x1f) throw new DerError('a field has an unexpected type');
    let length = bytes[at + 1] as number;
    let content = at + 2;
    if (length >= 0x80) {
      const count = length & 0x7f;
      if (count === 0 || count > 4 || content + count > limit) throw new DerError('a length is not valid DER');
      length = bytes.readUIntBE(content, count);
      if (length < 0x80 || bytes[content] === 0) throw new DerError('a length is not valid DER');
      content += count;
    }
    if (content + length > limit) throw new DerError('it is cut short');
    this.at = content + length;
    return new Reader(bytes, tag, at, content, this.at);
  }

  next(tag: number = TAG.sequence): Reader {
    const member = this.any();
    if (member.tag !== tag) throw new DerError('a field has an unexpected type');
    return member;
  }

  /** The next member, which must be the last. */
  last(tag: number = TAG.sequence): Reader {
    const member = this.next(tag);
    this.end();
    return member;
  }

  optional(tag: number): Reader | undefined {
    return this.peek() === tag ? this.any() : undefined;
  }

  /** An optional `[n]`. */
  context(n: number): Reader | undefined {
    return this.optional(contextTag(n));
  }

  /** The remaining members, each with the given tag if there is one. */
  rest(tag?: number): Reader[] {
    const members: Reader[] = [];
    while (!this.done) members.push(tag === undefined ? this.any() : this.next(tag));
    return members;
  }

  end(): void {
    if (!this.done) throw new DerError('it has data after its last field');
  }

  /** An OBJECT IDENTIFIER in dotted form. */
  oid(): string {
    const { contentStart, limit } = this.next(TAG.oid);
    let dotted = '';
    let arc: number | bigint = 0;
    if (limit === contentStart || limit - contentStart > 128 || (this.bytes[limit - 1] as number) >= 0x80) {
      throw new DerError('an object identifier is not valid');
    }
    for (let at = contentStart; at < limit; at++) {
      const byte = this.bytes[at] as number;
      if (arc === 0 && byte === 0x80) throw new DerError('an object identifier is not valid');
      // UUID arcs (X.667) have 128 bits.
      arc =
        typeof arc === 'number' && arc < 2 ** 40 ? arc * 128 + (byte & 0x7f) : BigInt(arc) * 128n + BigInt(byte & 0x7f);
      if (byte >= 0x80) continue;
      if (dotted !== '') dotted += `.${arc}`;
      else dotted = arc < 80 ? `${Math.floor(Number(arc) / 40)}.${Number(arc) % 40}` : `2.${BigInt(arc) - 80n}`;
      arc = 0;
    }
    return dotted;
  }

  /** The two's-complement bytes of an INTEGER. */
  integer(tag: number = TAG.integer): Buffer {
    const { content } = this.next(tag);
    const padded = content.length > 1 && [0, -1].includes(content.readInt16BE(0) >> 7);
    if (content.length === 0 || padded) throw new DerError('an integer is not valid DER');
    return content;
  }

  /** The magnitude of a non-negative INTEGER, without the sign byte. */
  unsigned(tag: number = TAG.integer): Buffer {
    const bytes = this.integer(tag);
    if (bytes.readInt8(0) < 0) throw new DerError('an integer is negative');
    return bytes[0] === 0 && bytes.length > 1 ? bytes.subarray(1) : bytes;
  }

  smallInteger(tag: number = TAG.integer): number {
    const bytes = this.unsigned(tag);
    if (bytes.length > 4) throw new DerError('an integer is too large');
    return bytes.readUIntBE(0, bytes.length);
  }

  /** A BOOLEAN DEFAULT FALSE. Some tools write the default out, which harms nobody. */
  flag(tag: number = TAG.boolean): boolean {
    const content = this.optional(tag)?.content;
    if (content && content.length !== 1) throw new DerError('a boolean is not valid');
    return content !== undefined && content[0] !== 0;
  }

  /** A BIT STRING of whole bytes. */
  bits(): Buffer {
    const { content } = this.next(TAG.bitString);
    if (content[0] !== 0) throw new DerError('a bit string is not made of whole bytes');
    return content.subarray(1);
  }

  get atTime(): boolean {
    return this.peek() === TAG.utcTime || this.peek() === TAG.generalizedTime;
  }

  /** RFC 5280 4.1.2.5: seconds, no fraction, always Zulu. */
  time(): number {
    if (!this.atTime) throw new DerError('a time is missing');
    const { tag, contentStart, limit } = this.any();
    let text = this.bytes.toString('latin1', contentStart, limit);
    if (tag === TAG.utcTime) text = (text < '50' ? '20' : '19') + text;
    const parts = /^(\d{4})(\d\d)(\d\d)([01]\d|2[0-3])([0-5]\d)([0-5]\d)Z$/.exec(text);
    if (!parts) throw new DerError('a time is not valid');
    const [month, day] = [Number(parts[2]) - 1, Number(parts[3])];
    const ms = Date.UTC(Number(parts[1]), month, day, Number(parts[4]), Number(parts[5]), Number(parts[6]));
    if (text < '1000' || new Date(ms).getUTCMonth() !== month) throw new DerError('a time is not valid');
    return ms;
  }

  get atText(): boolean {
    return (this.peek() ?? 0) in STRING_TYPES;
  }

  /** A DirectoryString (RFC 5280 4.1.2.4), or one of the ASCII types that tools put in its place. */
  text(): string {
    const { tag, content } = this.any();
    const text = STRING_TYPES[tag]?.(content);
    if (text === undefined) throw new DerError('a name is not valid text');
    return text;
  }
}

/** Tools put UTF-8 into the 8-bit types as often as Latin-1, and Latin-1 text is almost never valid UTF-8. */
const eightBit = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

const whole = (text: string): string | undefined => (/\p{Surrogate}/u.test(text) ? undefined : text);

function utf32(bytes: Buffer): string | undefined {
  if (bytes.length % 4 !== 0) return undefined;
  const points = Array.from({ length: bytes.length / 4 }, (_, index) => bytes.readUInt32BE(index * 4));
  if (points.some((point) => point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff))) return undefined;
  return points.map((point) => String.fromCodePoint(point)).join('');
}

const STRING_TYPES: Record<number, (bytes: Buffer) => string | undefined> = {
  [TAG.utf8String]: (bytes) => (isUtf8(bytes) ? bytes.toString() : undefined),
  [TAG.printableString]: eightBit,
  [TAG.ia5String]: eightBit,
  [TAG.visibleString]: eightBit,
  [TAG.teletexString]: eightBit,
  [TAG.bmpString]: (bytes) => (bytes.length % 2 ? undefined : whole(Buffer.from(bytes).swap16().toString('utf16le'))),
  [TAG.universalString]: utf32,
};

export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Opens the one element that fills `bytes`. */
export const open = (bytes: Uint8Array, tag: number = TAG.sequence): Reader => new Reader(asBuffer(bytes)).last(tag);
