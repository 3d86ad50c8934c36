import { X509Certificate } from 'node:crypto';
import { type CertificateInfo, parseCertificate } from './certificate.js';
import { CaError } from './errors.js';
import type { KeyUsage } from './extensions.js';
import { OID } from './oids.js';
import { sha256Hex } from './pem.js';

/** Plain JSON. Names are whatever the certificate's author wrote, so escape them for a terminal. */
export interface CertificateDescription {
  subject: string;
  issuer: string;
  commonNames: string[];
  serial: string;
  /** ISO 8601, like `notAfter`. */
  notBefore: string;
  notAfter: string;
  /** By its dates alone: neither revocation nor trust is judged. */
  validity: 'valid' | 'expired' | 'not yet valid';
  /** Such as `ECDSA P-256`, `RSA 2048` or `Ed25519`. */
  key: string;
  signatureAlgorithm: string;
  /** Lower-case hex SHA-256 of the certificate. */
  fingerprint: string;
  /** The same of its public key, which is the fingerprint that an enrolment shows. */
  keyFingerprint: string;
  isCa: boolean;
  pathLength: number | null;
  selfSigned: boolean;
  /** Null, like `extendedKeyUsages`, when the certificate sets no limit. */
  keyUsages: KeyUsage[] | null;
  extendedKeyUsages: string[] | null;
  /** Such as `dns:nas.example`, `ip:10.0.0.1` or `email:ops@example.org`. */
  altNames: string[];
  crlUrls: string[];
  ocspUrls: string[];
  subjectKeyId: string | null;
  authorityKeyId: string | null;
}

type X509 = typeof import('@peculiar/x509');

interface Algorithm {
  name?: string;
  namedCurve?: string;
  modulusLength?: number;
  hash?: { name: string };
}

const family = ({ name }: Algorithm) => (name === 'RSASSA-PKCS1-v1_5' ? 'RSA' : name);
const words = (...parts: (string | number | undefined)[]): string => parts.filter(Boolean).join(' ');

/** The fields that only people read, and that our own parser therefore skips. */
function readForPeople(x509: X509, { der, dnsNames, otherSanCount, extendedKeyUsages }: CertificateInfo) {
  const certificate = new x509.X509Certificate(new Uint8Array(der));
  const key: Algorithm = certificate.publicKey.algorithm;
  const signature: Algorithm = certificate.signatureAlgorithm;
  const names = certificate.getExtension(x509.SubjectAlternativeNameExtension)?.names.items ?? [];
  // The library drops names of the kinds that it does not know.
  const unread = Array.from({ length: dnsNames.length + otherSanCount - names.length }, () => 'other:(not shown)');
  const points = certificate.getExtension(x509.CRLDistributionPointsExtension)?.distributionPoints ?? [];
  const purposes = new Map<string, string>(Object.entries(x509.ExtendedKeyUsage).map(([name, id]) => [id, name]));
  return {
    subject: certificate.subject,
    issuer: certificate.issuer,
    key: words(family(key), key.namedCurve ?? key.modulusLength),
    signatureAlgorithm: words(family(signature), signature.hash?.name),
    extendedKeyUsages: extendedKeyUsages?.map((id) => purposes.get(id) ?? id) ?? null,
    altNames: [...names.map(({ type, value }) => `${type}:${value}`), ...unread],
    crlUrls: [...points]
      .flatMap((point) => point.distributionPoint?.fullName ?? [])
      .flatMap((name) => name.uniformResourceIdentifier ?? []),
    ocspUrls: certificate.getExtension(x509.AuthorityInfoAccessExtension)?.ocsp.map(({ value }) => value) ?? [],
  };
}

/** OpenSSL judges, as our own check refuses the weak and unusual keys that still deserve a true description. */
function isSelfSigned({ der, subject, issuer }: CertificateInfo): boolean {
  if (!subject.equals(issuer)) return false;
  const certificate = new X509Certificate(der);
  return certificate.verify(certificate.publicKey);
}

/** Describes any certificate, ours or not, from its DER. */
export async function inspectCertificate(der: Uint8Array, now = Date.now()): Promise<CertificateDescription> {
  const certificate = parseCertificate(der);
  // @peculiar/x509 refuses to load without this polyfill.
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const { notBefore, notAfter } = certificate;
  try {
    const { subject, issuer, ...details } = readForPeople(x509, certificate);
    return {
      subject,
      issuer,
      commonNames: certificate.commonNames,
      serial: certificate.serial,
      notBefore: new Date(notBefore).toISOString(),
      notAfter: new Date(notAfter).toISOString(),
      validity: now < notBefore ? 'not yet valid' : now > notAfter ? 'expired' : 'valid',
      fingerprint: sha256Hex(der),
      keyFingerprint: sha256Hex(certificate.spki),
      isCa: certificate.isCa,
      pathLength: certificate.pathLength ?? null,
      selfSigned: isSelfSigned(certificate),
      keyUsages: certificate.keyUsages ?? null,
      ...details,
      subjectKeyId: certificate.extensions.has(OID.subjectKeyIdentifier) ? certificate.keyId.toString('hex') : null,
      authorityKeyId: certificate.authorityKeyId?.toString('hex') ?? null,
    };
  } catch {
    // The library's errors have no type of their own, and may quote the input.
    throw new CaError('CERTIFICATE_MALFORMED', 'the certificate is malformed: its key or an extension cannot be read');
  }
}
