import { open, type Reader } from './der-read.js';
import { ABSENT, context, element, integer, octetString, sequence, TAG, TRUE } from './der-write.js';
import { CaError, DerError } from './errors.js';
import { GENERAL_NAME } from './names.js';
import { OID_DER, type OidName } from './oids.js';

export interface Extension {
  id: string;
  critical: boolean;
  value: Buffer;
}

export function listExtensions(list: Reader): Extension[] {
  return list.rest(TAG.sequence).map((fields) => ({
    id: fields.oid(),
    critical: fields.flag(),
    value: fields.last(TAG.octetString).content,
  }));
}

/** By OID. RFC 5280 4.2 forbids repeats, which two readers could resolve differently. */
export function readExtensions(list: Reader | undefined): Map<string, Extension> {
  const extensions = list ? listExtensions(list) : [];
  const byId = new Map(extensions.map((found) => [found.id, found]));
  if (byId.size !== extensions.length) throw new DerError('an extension appears twice');
  return byId;
}

/** The OID of a critical extension that is not among those understood. */
export function unknownCritical(extensions: Map<string, Extension>, understood: readonly string[]): string | undefined {
  for (const { id, critical } of extensions.values()) if (critical && !understood.includes(id)) return id;
  return undefined;
}

export const extension = (name: OidName, value: Buffer | undefined, critical = false): Buffer =>
  value ? sequence(OID_DER[name], critical ? TRUE : ABSENT, octetString(value)) : ABSENT;

/** In bit order, RFC 5280 4.2.1.3. */
const KEY_USAGES = [
  'digitalSignature',
  'nonRepudiation',
  'keyEncipherment',
  'dataEncipherment',
  'keyAgreement',
  'keyCertSign',
  'cRLSign',
  'encipherOnly',
] as const;

export type KeyUsage = (typeof KEY_USAGES)[number];

export function keyUsage(...usages: KeyUsage[]): Buffer {
  const bits = usages.map((usage) => KEY_USAGES.indexOf(usage));
  const byte = bits.reduce((sum, bit) => sum | (0x80 >> bit), 0);
  return extension('keyUsage', Buffer.of(TAG.bitString, 2, 7 - Math.max(...bits), byte), true);
}

export function readKeyUsages(value: Buffer): KeyUsage[] {
  const byte = open(value, TAG.bitString).content[1] ?? 0;
  return KEY_USAGES.filter((_, bit) => byte & (0x80 >> bit));
}

export const caExtensions = (pathLength?: number): Buffer[] => [
  extension('basicConstraints', sequence(TRUE, pathLength === undefined ? ABSENT : integer(pathLength)), true),
  keyUsage('digitalSignature', 'keyCertSign', 'cRLSign'),
];

export const KEY_ID_TAG = 0x80;

export const authorityKeyId = (keyId: Buffer): Buffer =>
  extension('authorityKeyIdentifier', sequence(element(KEY_ID_TAG, [keyId])));

function uri(url: string): Buffer {
  const parsed = URL.parse(url);
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw new CaError('NAME_MALFORMED', 'a CRL or OCSP address is not an HTTP URL');
  }
  // The normal form is ASCII, as an IA5String must be.
  return element(GENERAL_NAME.uri, [Buffer.from(parsed.href)]);
}

export const crlDistributionPoint = (url: string | undefined): Buffer =>
  url ? extension('crlDistributionPoints', sequence(sequence(context(0, context(0, uri(url)))))) : ABSENT;

export const ocspAccess = (url: string | undefined): Buffer =>
  url ? extension('authorityInfoAccess', sequence(sequence(OID_DER.ocsp, uri(url)))) : ABSENT;
