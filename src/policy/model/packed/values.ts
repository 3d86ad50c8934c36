// One value as bytes: a tag, and then what the tag calls for. Whatever has no shorter form is kept as JSON.

const CONSTANTS = [null, false, true, undefined] as const;
// The tags below these are the positions in CONSTANTS.
const NUMBER = 4;
const UUID = 5;
const HEX = 6;
const ASCII = 7;
const KNOWN = 8;
const JSON_TEXT = 9;
const TIME = 10;

/** Enough for the milliseconds until the year 10000. */
const TIME_BYTES = 6;
const isTime = (value: number) => Number.isInteger(value) && value > 0 && value < 2 ** (8 * TIME_BYTES);

/** A length takes one byte. */
const LONGEST_SHORT_TEXT = 255;
const UUID_LENGTH = 36;
const UUID_DASHES = [8, 13, 18, 23];
/** Where the two digits of each byte begin. */
const UUID_PAIRS = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const DIGITS = Buffer.from('0123456789abcdef');
const DIGIT_VALUES = Int16Array.from({ length: 128 }, (_, code) => DIGITS.indexOf(code));

/** The byte that two lower-case hexadecimal digits stand for. Negative if they are anything else. */
function byteAt(text: string, at: number): number {
  return ((DIGIT_VALUES[text.charCodeAt(at)] ?? -1) << 4) | (DIGIT_VALUES[text.charCodeAt(at + 1)] ?? -1);
}

const MOST_KNOWN = 4096;
const LONGEST_KNOWN = 1024;
/** A state or a role is short. A longer text is mostly an id or a name, which would not come again. */
export const LONGEST_WORD = 16;

/** Numbers the lists, objects and words that a field has had. Values that differ for each record fill it, and no more. */
export class KnownValues {
  readonly values: unknown[] = [];
  readonly #byValue = new Map<unknown, number>();
  readonly #byJson = new Map<string, number>();

  numberOf(value: object | string): number | undefined {
    const same = this.#byValue.get(value);
    const isFull = this.values.length === MOST_KNOWN;
    if (same !== undefined || (isFull && typeof value === 'string')) return same;
    const json = JSON.stringify(value);
    const equal = this.#byJson.get(json);
    if (equal !== undefined || isFull || json.length > LONGEST_KNOWN) return equal;
    const number = this.values.push(value) - 1;
    this.#byValue.set(value, number);
    this.#byJson.set(json, number);
    return number;
  }
}

export class ValueWriter {
  bytes = Buffer.alloc(1024);
  length = 0;

  uint8(number: number): void {
    this.#reserve(1);
    this.length = this.bytes.writeUInt8(number, this.length);
  }

  uint16(number: number): void {
    this.#reserve(2);
    this.length = this.bytes.writeUInt16LE(number, this.length);
  }

  value(value: unknown, known: KnownValues): void {
    this.#reserve(2 + LONGEST_SHORT_TEXT);
    if (typeof value === 'string') {
      if (value.length <= LONGEST_WORD && this.#known(value, known)) return;
      if (!this.#uuid(value) && !this.#hex(value) && !this.#ascii(value)) this.#json(value);
    } else if (typeof value === 'number' && isTime(value)) {
      this.uint8(TIME);
      this.length = this.bytes.writeUIntLE(value, this.length, TIME_BYTES);
    } else if (typeof value === 'number') {
      this.uint8(NUMBER);
      this.length = this.bytes.writeDoubleLE(value, this.length);
    } else if (typeof value === 'object' && value !== null) {
      if (!this.#known(value, known)) this.#json(value);
    } else {
      this.uint8((CONSTANTS as readonly unknown[]).indexOf(value));
    }
  }

  // Each of these three says whether the text has its form. If not, `length` stays, so what it wrote does not count.

  #uuid(text: string): boolean {
    if (text.length !== UUID_LENGTH) return false;
    for (const at of UUID_DASHES) if (text[at] !== '-') return false;
    let end = this.length;
    this.bytes[end++] = UUID;
    for (const at of UUID_PAIRS) {
      const byte = byteAt(text, at);
      if (byte < 0) return false;
      this.bytes[end++] = byte;
    }
    this.length = end;
    return true;
  }

  #hex(text: string): boolean {
    if (text.length % 2 === 1 || text.length > LONGEST_SHORT_TEXT) return false;
    let end = this.length;
    this.bytes[end++] = HEX;
    this.bytes[end++] = text.length / 2;
    for (let at = 0; at < text.length; at += 2) {
      const byte = byteAt(text, at);
      if (byte < 0) return false;
      this.bytes[end++] = byte;
    }
    this.length = end;
    return true;
  }

  #ascii(text: string): boolean {
    if (text.length > LONGEST_SHORT_TEXT) return false;
    let end = this.length;
    this.bytes[end++] = ASCII;
    this.bytes[end++] = text.length;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f) return false;
      this.bytes[end++] = code;
    }
    this.length = end;
    return true;
  }

  #known(value: object | string, known: KnownValues): boolean {
    const number = known.numberOf(value);
    if (number === undefined) return false;
    this.uint8(KNOWN);
    this.uint16(number);
    return true;
  }

  #json(value: unknown): void {
    const json = JSON.stringify(value);
    const size = Buffer.byteLength(json);
    this.uint8(JSON_TEXT);
    this.#reserve(4 + size);
    this.length = this.bytes.writeUInt32LE(size, this.length);
    this.length += this.bytes.write(json, this.length);
  }

  #reserve(size: number): void {
    if (this.length + size > this.bytes.length) this.bytes = Buffer.concat([this.bytes], 2 * (this.length + size));
  }
}

const uuidText = Buffer.alloc(UUID_LENGTH, '-');

export class ValueReader {
  constructor(
    private readonly bytes: Buffer,
    public at: number,
  ) {}

  uint8(): number {
    return this.bytes[this.at++] ?? 0;
  }

  uint16(): number {
    return this.uint8() | (this.uint8() << 8);
  }

  value(known: KnownValues | undefined): unknown {
    const tag = this.uint8();
    switch (tag) {
      case TIME:
        return this.bytes.readUIntLE(this.#skip(TIME_BYTES), TIME_BYTES);
      case NUMBER:
        return this.bytes.readDoubleLE(this.#skip(8));
      case UUID:
        return this.#uuid();
      case HEX:
        return this.#text('hex', this.uint8());
      case ASCII:
        return this.#text('latin1', this.uint8());
      case KNOWN:
        return known?.values[this.uint16()];
      case JSON_TEXT:
        return JSON.parse(this.#text('utf8', this.bytes.readUInt32LE(this.#skip(4))));
      default:
        return CONSTANTS[tag];
    }
  }

  /** Gives where the skipped bytes begin. */
  #skip(size: number): number {
    this.at += size;
    return this.at - size;
  }

  #text(encoding: BufferEncoding, size: number): string {
    return this.bytes.toString(encoding, this.#skip(size), this.at);
  }

  #uuid(): string {
    for (const at of UUID_PAIRS) {
      const byte = this.uint8();
      uuidText[at] = DIGITS[byte >> 4] ?? 0;
      uuidText[at + 1] = DIGITS[byte & 15] ?? 0;
    }
    return uuidText.toString('latin1');
  }
}
