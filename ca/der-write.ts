export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8String: 0x0c,
  printableString: 0x13,
  teletexString: 0x14,
  ia5String: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  visibleString: 0x1a,
  universalString: 0x1c,
  bmpString: 0x1e,
  sequence: 0x30,
  set: 0x31,
} as const;

/** The tag of a constructed `[n]`. */
export const contextTag = (n: number): number => 0xa0 | n;

/** An optional field that is left out. */
export const ABSENT = Buffer.alloc(0);
export const NULL = Buffer.of(TAG.null, 0);
export const TRUE = Buffer.of(TAG.boolean, 1, 0xff);
const ZERO = Buffer.of(0);

export function element(tag: number, parts: readonly Uint8Array[]): Buffer {
  let length = 0;
  for (const part of parts) length += part.length;
  const lengthBytes = length < 0x80 ? 0 : 4 - (Math.clz32(length) >> 3);
  let at = 2 + lengthBytes;
  const out = Buffer.allocUnsafe(at + length);
  out[0] = tag;
  out[1] = lengthBytes === 0 ? length : 0x80 | lengthBytes;
  if (lengthBytes > 0) out.writeUIntBE(length, 2, lengthBytes);
  for (const part of parts) {
    out.set(part, at);
    at += part.length;
  }
  return out;
}

export const sequence = (...parts: Uint8Array[]): Buffer => element(TAG.sequence, parts);
/** X.690 11.6: the members of a SET OF are sorted. */
export const setOf = (...parts: Uint8Array[]): Buffer => element(TAG.set, parts.sort(Buffer.compare));
export const context = (n: number, ...parts: Uint8Array[]): Buffer => element(contextTag(n), parts);
export const octetString = (bytes: Uint8Array): Buffer => element(TAG.octetString, [bytes]);
export const bitString = (bytes: Uint8Array): Buffer => element(TAG.bitString, [ZERO, bytes]);
export const enumerated = (value: number): Buffer => Buffer.of(TAG.enumerated, 1, value);
export const utf8String = (text: string): Buffer => element(TAG.utf8String, [Buffer.from(text)]);

/** A non-negative INTEGER from hex digits without leading zeros. */
export function hexInteger(hex: string): Buffer {
  if (!/^(?:0|[1-9a-f][0-9a-f]*)$/.test(hex)) throw new Error('an integer to encode is negative or not canonical');
  const padding = hex.length % 2 === 1 ? '0' : hex >= '8' ? '00' : '';
  return element(TAG.integer, [Buffer.from(padding + hex, 'hex')]);
}

export const integer = (value: number | bigint): Buffer => hexInteger(value.toString(16));

export function oid(dotted: string): Buffer {
  const [first = 0, second = 0, ...rest] = dotted.split('.').map(Number);
  const bytes = [first * 40 + second, ...rest].flatMap((arc) => {
    const digits = [arc & 0x7f];
    for (let high = arc >>> 7; high > 0; high >>>= 7) digits.unshift(0x80 | (high & 0x7f));
    return digits;
  });
  return element(TAG.oid, [Buffer.from(bytes)]);
}

export const wholeSeconds = (ms: number): number => Math.floor(ms / 1000) * 1000;

function encodeTime(ms: number, shortYears: boolean): Buffer {
  const date = new Date(ms);
  const year = date.getUTCFullYear();
  if (!(year >= 1950 && year <= 9999)) throw new Error('a time to encode is not between the years 1950 and 9999');
  const short = shortYears && year < 2050;
  const out = Buffer.allocUnsafe(short ? 15 : 17);
  out[0] = short ? TAG.utcTime : TAG.generalizedTime;
  out[1] = out.length - 2;
  let at = 2;
  const twoDigits = (value: number): void => {
    out[at++] = 0x30 + Math.floor(value / 10);
    out[at++] = 0x30 + (value % 10);
  };
  if (!short) twoDigits(Math.floor(year / 100));
  twoDigits(year % 100);
  twoDigits(date.getUTCMonth() + 1);
  twoDigits(date.getUTCDate());
  twoDigits(date.getUTCHours());
  twoDigits(date.getUTCMinutes());
  twoDigits(date.getUTCSeconds());
  out[at] = 0x5a;
  return out;
}

/** RFC 5280 4.1.2.5: UTCTime through 2049, GeneralizedTime after. */
export const time = (ms: number): Buffer => encodeTime(ms, true);
export const generalizedTime = (ms: number): Buffer => encodeTime(ms, false);
