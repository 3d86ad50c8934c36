import { open, Reader } from './der-read.js';
import { context, contextTag, element, integer, sequence, setOf, TAG } from './der-write.js';
import { DerError } from './errors.js';
import { OID_DER } from './oids.js';

/** A SignedData with no content and no signer (RFC 5272 4.1), as DER. The certificates keep their order. */
export function encodeCertsOnly(certificates: readonly Uint8Array[]): Buffer {
  const signedData = sequence(integer(1), setOf(), sequence(OID_DER.data), context(0, ...certificates), setOf());
  return sequence(OID_DER.signedData, context(0, signedData));
}

/** Its type follows a header of two to six bytes. */
export const isSignedData = (bytes: Buffer): boolean =>
  bytes[0] === TAG.sequence && bytes.subarray(2, 6 + OID_DER.signedData.length).includes(OID_DER.signedData);

const INDEFINITE = 0x80;
const MAX_DEPTH = 8;

function readBer(bytes: Buffer, depth: number): { der: Buffer; used: number } {
  if (bytes[1] !== INDEFINITE) {
    const { raw } = new Reader(bytes).any();
    return { der: raw, used: raw.length };
  }
  if (depth > MAX_DEPTH) throw new DerError('it is nested too deeply');
  const members: Buffer[] = [];
  let used = 2;
  while (bytes[used] !== 0 || bytes[used + 1] !== 0) {
    const member = readBer(bytes.subarray(used), depth + 1);
    members.push(member.der);
    used += member.used;
  }
  return { der: element(bytes.readUInt8(0), members), used: used + 2 };
}

/** Java's libraries, and so EJBCA, write the outer layers of a message without lengths (X.690 8.1.3.6). */
export function withDefiniteLengths(bytes: Buffer): Buffer {
  if (bytes[1] !== INDEFINITE || !isSignedData(bytes)) return bytes;
  const { der, used } = readBer(bytes, 0);
  return Buffer.concat([der, bytes.subarray(used)]);
}

/** What a SignedData (RFC 5652 5.1) carries, as in a .p7b file. Nothing is verified. */
export function readSignedData(der: Buffer): { certificates: Buffer[]; crls: Buffer[] } {
  const contentInfo = open(der);
  contentInfo.oid();
  const fields = contentInfo.last(contextTag(0)).last();
  for (const tag of [TAG.integer, TAG.set, TAG.sequence]) fields.next(tag);
  const membersOf = (n: number) => (fields.context(n)?.rest(TAG.sequence) ?? []).map(({ raw }) => raw);
  return { certificates: membersOf(0), crls: membersOf(1) };
}
