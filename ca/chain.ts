import { type CertificateInfo, parseCertificate, permits } from './certificate.js';
import { open } from './der-read.js';
import { sameName } from './distinguished-names.js';
import { CaError, refusing } from './errors.js';
import { unknownCritical } from './extensions.js';
import { forbiddenName, permitsClient } from './name-constraints.js';
import { OID } from './oids.js';
import { sha256Hex } from './pem.js';
import { readPublicKey } from './public-key.js';
import { openEnvelope, type SignatureFault, signatureFault } from './signature.js';

const MAX_CHAIN = 10;

/** Those that RFC 5280 4.2 has verifiers recognise, and that may be critical. */
const UNDERSTOOD = [
  OID.basicConstraints,
  OID.keyUsage,
  OID.extendedKeyUsage,
  OID.subjectAltName,
  OID.nameConstraints,
  OID.certificatePolicies,
  OID.policyConstraints,
  OID.policyMappings,
  OID.inhibitAnyPolicy,
  OID.crlDistributionPoints,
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
  sameName(certificate.issuer, issuer.subject) && !faultUnder(certificate, issuer);

const namesAsIssuer = (certificate: CertificateInfo, issuer: CertificateInfo): boolean =>
  sameName(certificate.issuer, issuer.subject) &&
  (!issuer.extensions.has(OID.subjectKeyIdentifier) || (certificate.authorityKeyId?.equals(issuer.keyId) ?? true));

/** RFC 5280 6.1.4 (l): a certificate with which a CA changed its key does not count towards a path's length. */
const lengthOf = (cas: readonly CertificateInfo[]): number =>
  cas.filter(({ issuer, subject }) => !sameName(issuer, subject)).length;

/** RFC 5280 4.2.1.11. Our leaves name no certificate policy. Verifiers take no such demand from a root. */
function demandsPolicy(certificate: CertificateInfo, below: readonly CertificateInfo[]): boolean {
  const constraints = certificate.extensions.get(OID.policyConstraints);
  if (!constraints || namesAsIssuer(certificate, certificate)) return false;
  const fields = open(constraints.value);
  return fields.peek() === 0x80 && fields.smallInteger(0x80) <= lengthOf(below) + 1;
}

/** Why a CA with the CAs `below` under it cannot serve, if it cannot. */
function flaw(certificate: CertificateInfo, below: readonly CertificateInfo[], now: number): string | undefined {
  const { isCa, notBefore, notAfter, pathLength, extendedKeyUsages: purposes } = certificate;
  if (!isCa) return 'is not a CA certificate (basicConstraints needs CA:TRUE)';
  if (!permits(certificate, 'keyCertSign')) return 'may not sign certificates (keyUsage needs keyCertSign)';
  if (!permits(certificate, 'cRLSign')) return 'may not sign CRLs (keyUsage needs cRLSign)';
  if (now < notBefore) return `is not valid until ${new Date(notBefore).toISOString()}`;
  if (now > notAfter) return `expired at ${new Date(notAfter).toISOString()}`;
  if (pathLength !== undefined && pathLength < lengthOf(below))
    return 'has a path length that forbids the CAs below it';
  // OpenSSL, Go and Windows apply a CA's purposes to everything under it.
  if (purposes && !(purposes.includes(OID.clientAuth) && purposes.includes(OID.serverAuth))) {
    return 'is not for TLS (extendedKeyUsage needs both clientAuth and serverAuth, or must be absent)';
  }
  const key = readPublicKey(certificate.spki);
  if (key.family === 'refused') return `cannot be trusted, as ${key.why}`;
  // Our leaves' subjects are a bare CN, which falls outside every permitted directory subtree but the empty one.
  if (!permitsClient(certificate, 'any identity')) {
    return 'has name constraints on subjects, which identity certificates cannot meet';
  }
  for (const ca of below) {
    const name = forbiddenName(certificate, ca);
    if (name) return `has name constraints that a CA below it breaks with ${name}`;
  }
  if (demandsPolicy(certificate, below)) {
    return 'requires an explicit certificate policy (policyConstraints), and identity certificates name none';
  }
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
  for (const [index, certificate] of chain.entries()) {
    const issuer = chain[index + 1] ?? certificate;
    if (!namesAsIssuer(certificate, issuer)) throw invalid('the chain does not reach a self-signed root: add the root');
    const which = `the certificate with serial ${certificate.serial.slice(0, 40)}`;
    const why = refusing('CERTIFICATE_MALFORMED', which, () => flaw(certificate, chain.slice(0, index), now));
    if (why) throw invalid(`${which} ${why}`);
    const fault = faultUnder(certificate, issuer);
    if (fault) throw invalid(`the signature on ${which} ${fault.why}`);
  }
  return chain;
}

/** The CAs from a leaf's issuer up, as far as `known` leads. A root is preferred to its cross-certificate. */
function pathAbove(leaf: CertificateInfo, known: readonly CertificateInfo[]): CertificateInfo[] {
  const path: CertificateInfo[] = [];
  for (let last = leaf; last === leaf || !namesAsIssuer(last, last); ) {
    const issuers = known.filter((ca) => !path.includes(ca) && isIssuedBy(last, ca));
    const issuer = issuers.find((ca) => namesAsIssuer(ca, ca)) ?? issuers[0];
    if (!issuer) break;
    path.push(issuer);
    last = issuer;
  }
  return path;
}

/**
 * Why verifiers would refuse a leaf under the CAs that are `known`, if they would. The root may be missing. The CAs are
 * judged as of the leaf's own start and end, so the clock of this machine plays no part.
 */
export function leafFault(
  leaf: CertificateInfo,
  purpose: 'clientAuth' | 'serverAuth',
  known: readonly CertificateInfo[],
): string | undefined {
  if (leaf.extendedKeyUsages?.includes(OID[purpose]) === false) return `it is not for ${purpose}`;
  const path = pathAbove(leaf, known);
  if (path.length === 0) return 'no CA of its chain signed it';
  for (const ca of path) {
    const which = `the CA ${JSON.stringify(ca.commonNames.join())}`;
    if (!ca.isCa || !permits(ca, 'keyCertSign')) return `${which} may not sign certificates`;
    if (ca.extendedKeyUsages?.includes(OID[purpose]) === false) return `${which} is not for ${purpose}`;
    if (ca.notAfter < leaf.notBefore || ca.notBefore > leaf.notAfter) return `${which} is not valid in its time`;
    const name = forbiddenName(ca, leaf);
    if (name) return `the name constraints of ${which} forbid ${name}`;
  }
  return undefined;
}
