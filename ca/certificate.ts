import { asBuffer, open, type Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { CaError, DerError, refusing } from './errors.js';
import { type Extension, KEY_ID_TAG, type KeyUsage, readExtensions, readKeyUsages } from './extensions.js';
import { type AltNames, readAltNames, readCommonNames } from './names.js';
import { OID } from './oids.js';
import { keyHash } from './public-key.js';
import { serialOf } from './serial.js';
import { openEnvelope } from './signature.js';
import type { Signer } from './signer.js';

/** What a TBSCertificate says. Names are DER. */
export interface CertificateFields extends AltNames {
  version: number;
  serial: string;
  signatureAlgorithm: Buffer;
  issuer: Buffer;
  notBefore: number;
  notAfter: number;
  subject: Buffer;
  commonNames: string[];
  spki: Buffer;
  isCa: boolean;
  pathLength: number | undefined;
  /** The subject key identifier, or the SHA-1 of the key when the certificate has none. */
  keyId: Buffer;
  authorityKeyId: Buffer | undefined;
  /** Undefined, like `extendedKeyUsages`, when the certificate sets no limit. */
  keyUsages: KeyUsage[] | undefined;
  extendedKeyUsages: string[] | undefined;
  extensions: Map<string, Extension>;
}

export interface CertificateInfo extends CertificateFields {
  der: Buffer;
}

function readOids(list: Reader): string[] {
  const oids: string[] = [];
  while (!list.done) oids.push(list.oid());
  return oids;
}

/** RFC 5280 4.1 */
export function readCertificateFields(body: Reader): CertificateFields {
  const version = (body.context(0)?.smallInteger() ?? 0) + 1;
  const serial = serialOf(body.integer());
  const signatureAlgorithm = body.next().raw;
  const issuer = body.next().raw;
  const validity = body.next();
  const [notBefore, notAfter] = [validity.time(), validity.time()];
  validity.end();
  const subject = body.next();
  const spki = body.next().raw;
  for (const uniqueIdTag of [0x81, 0x82]) body.optional(uniqueIdTag);
  const extensions = readExtensions(body.context(3)?.last());
  body.end();

  const read = <T>(id: string, decode: (value: Buffer) => T): T | undefined => {
    const found = extensions.get(id);
    return found && decode(found.value);
  };
  const constraints = read(OID.basicConstraints, (value) => open(value));
  const { dnsNames, ipAddresses, otherSanCount } = readAltNames(read(OID.subjectAltName, (value) => [value]) ?? []);
  return {
    version,
    serial,
    signatureAlgorithm,
    issuer,
    notBefore,
    notAfter,
    subject: subject.raw,
    commonNames: readCommonNames(subject),
    dnsNames,
    ipAddresses,
    otherSanCount,
    spki,
    isCa: constraints?.flag() ?? false,
    pathLength: constraints && !constraints.done ? constraints.smallInteger() : undefined,
    keyId: read(OID.subjectKeyIdentifier, (value) => open(value, TAG.octetString).content) ?? keyHash(spki),
    authorityKeyId: read(OID.authorityKeyIdentifier, (value) => open(value).optional(KEY_ID_TAG)?.content),
    keyUsages: read(OID.keyUsage, readKeyUsages),
    extendedKeyUsages: read(OID.extendedKeyUsage, (value) => readOids(open(value))),
    extensions,
  };
}

/** Reads a certificate. It checks no signature. */
export function parseCertificate(der: Uint8Array): CertificateInfo {
  return refusing('CERTIFICATE_MALFORMED', 'the certificate', () => {
    const { body, algorithm } = openEnvelope(der);
    const fields = readCertificateFields(body);
    if (!fields.signatureAlgorithm.equals(algorithm)) throw new DerError('it names two signature algorithms');
    return Object.assign(fields, { der: asBuffer(der) });
  });
}

export const permits = (certificate: CertificateFields, usage: KeyUsage): boolean =>
  certificate.keyUsages?.includes(usage) ?? true;

export interface Issuer {
  certificate: CertificateInfo;
  signer: Signer;
  /** The CAs above it, with the root last. What they forbid is not signed. */
  above?: readonly CertificateInfo[];
}

export function loadIssuer(der: Uint8Array, signer: Signer): Issuer {
  const certificate = parseCertificate(der);
  if (!certificate.spki.equals(signer.spki)) {
    throw new CaError('KEY_MISMATCH', 'the private key does not belong to the CA certificate');
  }
  if (!certificate.isCa) throw new CaError('CHAIN_INVALID', 'the certificate is not a CA certificate');
  return { certificate, signer };
}
