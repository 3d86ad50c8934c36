import { randomBytes } from 'node:crypto';
import { CaError } from './errors.js';

const SERIAL_BYTES = 16;

const withoutLeadingZeros = (hex: string): string => hex.replace(/^0+(?=.)/, '');

/** Lower-case hex without leading zeros, from any case, colons, a `0x`, or OpenSSL's `serial=` line. */
export function parseSerial(text: string): string {
  if (/^[1-9a-f][0-9a-f]{0,39}$/.test(text)) return text;
  const digits = text.length > 200 ? '' : text.trim().replace(/^(?:serial=|0x)/i, '');
  const serial = /^[0-9a-f]+(?::[0-9a-f]+)*$/i.test(digits) && withoutLeadingZeros(digits.replaceAll(':', ''));
  // RFC 5280 4.1.2.2
  if (!serial || serial.length > 40) {
    throw new CaError('SERIAL_MALFORMED', 'a serial is a hexadecimal number of at most 20 bytes');
  }
  return serial.toLowerCase();
}

/** From the bytes of an INTEGER. A negative serial keeps its sign, so that it never equals one that we issued. */
export function serialOf(bytes: Buffer): string {
  const hex = withoutLeadingZeros(bytes.toString('hex'));
  return bytes.readInt8(0) < 0 ? BigInt.asIntN(bytes.length * 8, BigInt(`0x${hex}`)).toString(16) : hex;
}

let entropy = Buffer.alloc(0);

/** The first byte is 0x10 to 0x7f: positive with no padding, so that every tool prints the same 32 digits. */
export function randomSerial(): string {
  for (;;) {
    if (entropy.length === 0) entropy = randomBytes(SERIAL_BYTES * 64);
    const bytes = entropy.subarray(0, SERIAL_BYTES);
    entropy = entropy.subarray(SERIAL_BYTES);
    bytes[0] = bytes.readUInt8(0) & 0x7f;
    if (bytes.readUInt8(0) >= 0x10) return bytes.toString('hex');
  }
}
