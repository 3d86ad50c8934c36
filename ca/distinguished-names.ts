import { open, type Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { DerError } from './errors.js';

// RFC 5280 7.1: names match whatever their string types, their case and their spacing. CAs rely on it, as when a
// renewed certificate spells in UTF8String what its predecessor spelt in PrintableString.

function comparableValue(pair: Reader): string {
  if (!pair.atText) return `#${pair.any().raw.toString('hex')}`;
  return `=${pair.text().normalize('NFKC').toLowerCase().replace(/\s+/g, ' ').trim()}`;
}

/** One text for each RDN, equal for those that match. */
function comparableRdns(name: Buffer): string[] {
  const attributesOf = (rdn: Reader) => rdn.rest(TAG.sequence).map((pair) => pair.oid() + comparableValue(pair));
  return open(name)
    .rest(TAG.set)
    .map((rdn) => JSON.stringify(attributesOf(rdn).sort()));
}

/** Whether `name` is `base` or lies below it. Both are DER. */
export function isWithin(name: Buffer, base: Buffer): boolean {
  const rdns = comparableRdns(name);
  return comparableRdns(base).every((rdn, index) => rdn === rdns[index]);
}

export function sameName(one: Buffer, other: Buffer): boolean {
  try {
    return one.equals(other) || (isWithin(one, other) && isWithin(other, one));
  } catch (error) {
    if (error instanceof DerError) return false;
    throw error;
  }
}

/** The text of each attribute of this type. */
export function attributeValues(name: Buffer, type: string): string[] {
  return open(name)
    .rest(TAG.set)
    .flatMap((rdn) => rdn.rest(TAG.sequence))
    .flatMap((pair) => (pair.oid() === type ? pair.text() : []));
}
