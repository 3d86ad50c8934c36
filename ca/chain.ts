import { type CertificateInfo, parseCertificate, permits } from './certificate.js';
import { open } from './der-read.js';
import { TAG } from './der-write.js';
import { CaError, refusing } from './errors.js';
import { unknownCritical } from './extensions.js';
import { GENERAL_NAME } from './names.js';
import { OID } from './oids.js';
import { sha256Hex } from './pem.js';
import { readPublicKey } from './public-key.js';
import { openEnvelope, type SignatureFault, signatureFault } from './signature.js';

const MAX_CHAIN = 10;

const UNDERSTOOD = [
  OID.basicConstraints,
  OID.keyUsage,
  OID.extendedKeyUsage,
  OID.subjectAltName,
  OID.nameConstraints,
  OID.certificatePolicies,
  OID.inhibitAnyPolicy,
];

const invalid = (why: string): CaError => new CaError('CHAIN_INVALID', why);

const faultUnder = (certificate: CertificateInfo, issuer: CertificateInfo): SignatureFault | undefined =>
  refusing('CERTIFICATE_MALFORMED', 'the certificate', () =>
    // A root is trusted for its key. Nothing rests on the hash of its own signature, which is SHA-1 in old roots.
    signatureFault(openEnvelope(certificate.der), readPublicKey(issuer.spki), {
      allowWeakHash: certificate === issuer,
    }),
  );

/** Whether `issuer` is named by `certificate` and signed it. */
export const isIssuedBy = (certificate: CertificateInfo, issuer: CertificateInfo): boolean =>
  certificate.issuer.equals(issuer.subject) && !faultUnder(certificate, issuer);

const namesAsIssuer = (certificate: CertificateInfo, issuer: CertificateInfo): boolean =>
  certificate.issuer.equals(issuer.subject) &&
  (!issuer.extensions.has(OID.subjectKeyIdentifier) || (certificate.authorityKeyId?.equals(issuer.keyId) ?? true));

/** Our leaves' subjects are a bare CN, which falls outside every permitted directory subtree (RFC 5280 4.2.1.10). */
function limitsSubjects(certificate: CertificateInfo): boolean {
  const constraints = certificate.extensions.get(OID.nameConstraints);
  const permitted = constraints && open(constraints.value).context(0)?.rest(TAG.sequence);
  return permitted?.some((subtree) => subtree.peek() === GENERAL_NAME.directory) ?? false;
}

/** Why a CA with `below` CAs under it cannot serve, if it cannot. */
function flaw(certificate: CertificateInfo, below: number, now: number): string | undefined {
  const { isCa, notBefore, notAfter, pathLength, extendedKeyUsages: purposes } = certificate;
  if (!isCa) return 'is not a CA certificate (basicConstraints needs CA:TRUE)';
  if (!permits(certificate, 'keyCertSign')) return 'may not sign certificates (keyUsage needs keyCertSign)';
  if (!permits(certificate, 'cRLSign')) return 'may not sign CRLs (keyUsage needs cRLSign)';
  if (now < notBefore) return `is not valid until ${new Date(notBefore).toISOString()}`;
  if (now > notAfter) return `expired at ${new Date(notAfter).toISOString()}`;
  if (pathLength !== undefined && pathLength < below) return 'has a path length that forbids the CAs below it';
  // OpenSSL, Go and Windows apply a CA's purposes to everything under it.
  if (purposes && !(purposes.includes(OID.clientAuth) && purposes.includes(OID.serverAuth))) {
    return 'is not for TLS (extendedKeyUsage needs both clientAuth and serverAuth, or must be absent)';
  }
  const key = readPublicKey(certificate.spki);
  if (key.family === 'refused') return `cannot be trusted, as ${key.why}`;
  if (limitsSubjects(certificate)) return 'has name constraints on subjects, which identity certificates cannot meet';
  const unknown = unknownCritical(certificate.extensions, UNDERSTOOD);
  return unknown && `has the unknown critical extension ${unknown}`;
}

function putInOrder(certificates: CertificateInfo[]): CertificateInfo[] {
  const issued = (issuer: CertificateInfo) => certificates.some((c) => c !== issuer && namesAsIssuer(c, issuer));
  const chain: CertificateInfo[] = [];
  let next = certificates.find((certificate) => !issued(certificate));
  while (next) {
    const current = next;
    chain.push(current);
    next = certificates.find((issuer) => !chain.includes(issuer) && namesAsIssuer(current, issuer));
  }
  if (chain.length < certificates.length) {
    throw invalid('the certificates do not form one chain: one is missing, or one does not belong');
  }
  return chain;
}

/**
 * Checks that CA certificates, in any order, form one chain up to a self-signed root under which TLS leaves can be
 * issued. Returns it with the lowest CA first and the root last. Revocation is the caller's to check.
 */
export function verifyCaChain(ders: readonly Uint8Array[], now: number): CertificateInfo[] {
  const unique = [...new Map(ders.map((der) => [sha256Hex(der), der])).values()];
  if (unique.length === 0 || unique.length > MAX_CHAIN) throw invalid(`a chain has 1 to ${MAX_CHAIN} certificates`);
  const chain = putInOrder(unique.map(parseCertificate));
  for (const [below, certificate] of chain.entries()) {
    const issuer = chain[below + 1] ?? certificate;
    if (!namesAsIssuer(certificate, issuer)) throw invalid('the chain does not reach a self-signed root: add the root');
    const which = `the certificate with serial ${certificate.serial.slice(0, 40)}`;
    const why = refusing('CERTIFICATE_MALFORMED', which, () => flaw(certificate, below, now));
    if (why) throw invalid(`${which} ${why}`);
    const fault = faultUnder(certificate, issuer);
    if (fault) throw invalid(`the signature on ${which} ${fault.why}`);
  }
  return chain;
}
