import { type CertificateFields, permits, readCertificateFields } from './certificate.js';
import { open } from './der-read.js';
import { CaError } from './errors.js';
import { unknownCritical } from './extensions.js';
import { forbiddenName } from './name-constraints.js';
import { isCommonName, isDnsName } from './names.js';
import { OID } from './oids.js';
import { readPublicKey } from './public-key.js';
import { type Signer, signatureAlgorithm, signEnvelope } from './signer.js';

export type Profile = 'root' | 'cross' | 'intermediate' | 'leaf' | 'responder';

/** Whether the certificate is in order. A root is its own issuer. */
type Lint = (certificate: CertificateFields, issuer: CertificateFields) => boolean;

const isCritical = (certificate: CertificateFields, id: string): boolean =>
  certificate.extensions.get(id)?.critical === true;

const CRITICAL = [OID.basicConstraints, OID.keyUsage];
const TLS_USAGES: readonly string[] = [OID.clientAuth, OID.serverAuth];

const EVERY: Record<string, Lint> = {
  'version 3': (c) => c.version === 3,
  'positive serial of 16 to 20 bytes': (c) => /^[1-7][0-9a-f]{31,39}$/.test(c.serial),
  'ends after it starts': (c) => c.notAfter > c.notBefore,
  'ends no later than its issuer': (c, issuer) => c.notAfter <= issuer.notAfter,
  'acceptable key': (c) => readPublicKey(c.spki).family !== 'refused',
  'names its issuer': (c, issuer) => c.issuer.equals(issuer.subject),
  'has a subject key identifier': (c) => c.extensions.has(OID.subjectKeyIdentifier),
  "names its issuer's key": (c, issuer) => c.authorityKeyId?.equals(issuer.keyId) === true,
  'issuer may sign certificates': (_, issuer) => issuer.isCa && permits(issuer, 'keyCertSign'),
  'only constraints and key usage are critical': (c) =>
    CRITICAL.every((id) => isCritical(c, id)) && !unknownCritical(c.extensions, CRITICAL),
};

const SUBORDINATE: Record<string, Lint> = {
  "subject is not its issuer's": (c, issuer) => !c.subject.equals(issuer.subject),
};

const CA: Record<string, Lint> = {
  'is a CA': (c) => c.isCa,
  'may sign certificates and CRLs': (c) => permits(c, 'keyCertSign') && permits(c, 'cRLSign'),
};

const SUBORDINATE_CA: Record<string, Lint> = {
  "key is not its issuer's": (c, issuer) => !c.spki.equals(issuer.spki),
  "within its issuer's path length": (c, issuer) =>
    issuer.pathLength === undefined || (c.pathLength !== undefined && c.pathLength < issuer.pathLength),
};

const END_ENTITY: Record<string, Lint> = {
  'is not a CA': (c) => !c.isCa && c.pathLength === undefined,
  'may not sign certificates or CRLs': (c) => !permits(c, 'keyCertSign') && !permits(c, 'cRLSign'),
  'exactly one valid common name': (c) => c.commonNames.length === 1 && c.commonNames.every(isCommonName),
};

const RESPONDER: Record<string, Lint> = {
  'for OCSP only': (c) => c.extendedKeyUsages?.join() === OID.ocspSigning,
};

const LEAF: Record<string, Lint> = {
  'for TLS only': (c) => !!c.extendedKeyUsages?.length && c.extendedKeyUsages.every((id) => TLS_USAGES.includes(id)),
  'only valid DNS names and IP addresses': (c) =>
    c.dnsNames.every(isDnsName) && c.otherSanCount === c.ipAddresses.length,
  // Without one, clients fall back on the CN, and an identity's name would pass for a host name.
  'a server has an alternative name': (c) =>
    !c.extendedKeyUsages?.includes(OID.serverAuth) || c.dnsNames.length + c.ipAddresses.length > 0,
};

const LINTS: Record<Profile, [string, Lint][]> = {
  root: Object.entries({ ...EVERY, ...CA }),
  cross: Object.entries({ ...EVERY, ...SUBORDINATE, ...CA, ...SUBORDINATE_CA }),
  intermediate: Object.entries<Lint>({
    ...EVERY,
    ...SUBORDINATE,
    ...CA,
    ...SUBORDINATE_CA,
    'issues leaves only': (c) => c.pathLength === 0,
  }),
  leaf: Object.entries({ ...EVERY, ...SUBORDINATE, ...END_ENTITY, ...LEAF }),
  responder: Object.entries({ ...EVERY, ...SUBORDINATE, ...END_ENTITY, ...RESPONDER }),
};

function requirePermittedNames(certificate: CertificateFields, chain: readonly CertificateFields[]): void {
  for (const ca of chain) {
    const name = forbiddenName(ca, certificate);
    if (!name) continue;
    const host = certificate.dnsNames.length === 0 ? ' A common name with a dot counts as a host name.' : '';
    throw new CaError(
      'NAME_CONSTRAINED',
      `no certificate was issued, as the name constraints of the CA ${JSON.stringify(ca.commonNames.join())} forbid ` +
        `${name}, and verifiers would refuse it.${host} Use a permitted name, or import a CA that permits this one`,
    );
  }
}

/**
 * The only way that a certificate gets signed. The lints read the encoded bytes back, so they judge what verifiers
 * will see and not what the builder meant. `chain` is the issuer and the CAs above it, and is empty for a root.
 */
export async function lintAndSign(
  body: Buffer,
  profile: Profile,
  signer: Signer,
  chain: readonly CertificateFields[],
): Promise<Buffer> {
  const certificate = readCertificateFields(open(body));
  const issuer = chain[0] ?? certificate;
  const failed = LINTS[profile].filter(([, passes]) => !passes(certificate, issuer)).map(([name]) => name);
  if (!issuer.spki.equals(signer.spki)) failed.push("signed with its issuer's key");
  if (!certificate.signatureAlgorithm.equals(signatureAlgorithm(signer))) failed.push("names its signer's algorithm");
  if (failed.length > 0) throw new Error(`refusing to sign a certificate that fails these lints: ${failed.join('; ')}`);
  requirePermittedNames(certificate, chain);
  return signEnvelope(signer, body);
}
