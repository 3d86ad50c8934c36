import { type CertificateInfo, type Issuer, parseCertificate } from './certificate.js';
import { context, hexInteger, integer, NULL, octetString, sequence, time, wholeSeconds } from './der-write.js';
import { CaError } from './errors.js';
import { authorityKeyId, caExtensions, crlDistributionPoint, extension, keyUsage, ocspAccess } from './extensions.js';
import { lintAndSign, type Profile } from './lint.js';
import { altNames, caName, leafName } from './names.js';
import { OID_DER } from './oids.js';
import { keyHash, readPublicKey } from './public-key.js';
import { randomSerial } from './serial.js';
import { type Signer, signatureAlgorithm } from './signer.js';

/** The start of anything signed now, early enough for a verifier whose clock is behind. */
export const backdated = (now: number): number => wholeSeconds(now - 60_000);

export interface IssuedCertificate {
  serial: string;
  der: Buffer;
  notBefore: number;
  notAfter: number;
}

interface Template {
  profile: Profile;
  subject: Buffer;
  spki: Buffer;
  keyId?: Buffer;
  now: number;
  notAfter: number;
  extensions: Buffer[];
}

const VERSION_3 = context(0, integer(2));

/** Given a signer without a certificate, the certificate signs itself. */
async function issue(
  { signer, certificate: parent, above = [] }: Partial<Issuer> & { signer: Signer },
  template: Template,
): Promise<IssuedCertificate> {
  const { profile, subject, spki, now, keyId = keyHash(spki) } = template;
  if (parent && parent.notAfter <= now) throw new Error('the issuing CA has expired');
  if (!(template.notAfter > now)) throw new Error('a certificate must end in the future');
  const serial = randomSerial();
  const notBefore = backdated(now);
  const notAfter = wholeSeconds(Math.min(template.notAfter, parent?.notAfter ?? Infinity));
  const body = sequence(
    VERSION_3,
    hexInteger(serial),
    signatureAlgorithm(signer),
    parent?.subject ?? subject,
    sequence(time(notBefore), time(notAfter)),
    subject,
    spki,
    context(
      3,
      sequence(
        ...template.extensions,
        extension('subjectKeyIdentifier', octetString(keyId)),
        authorityKeyId(parent?.keyId ?? keyId),
      ),
    ),
  );
  return {
    serial,
    der: await lintAndSign(body, profile, signer, parent ? [parent, ...above] : []),
    notBefore,
    notAfter,
  };
}

const issueParsed = async (...args: Parameters<typeof issue>): Promise<CertificateInfo> =>
  parseCertificate((await issue(...args)).der);

interface Lifetime {
  now: number;
  /** Cut short to the issuer's end. */
  notAfter: number;
}

/** A root has no path length, so that it can also vouch for its successor. */
export async function createRoot(request: Lifetime & { commonName: string; signer: Signer }): Promise<CertificateInfo> {
  const { commonName, signer, now, notAfter } = request;
  const subject = caName(commonName);
  const extensions = caExtensions();
  return issueParsed({ signer }, { profile: 'root', subject, spki: signer.spki, now, notAfter, extensions });
}

export async function createIntermediate(
  root: Issuer,
  request: Lifetime & { commonName: string; spki: Buffer; crlUrl?: string; ocspUrl?: string },
): Promise<CertificateInfo> {
  const { commonName, spki, now, notAfter, crlUrl, ocspUrl } = request;
  const subject = caName(commonName);
  const extensions = [...caExtensions(0), crlDistributionPoint(crlUrl), ocspAccess(ocspUrl)];
  return issueParsed(root, { profile: 'intermediate', subject, spki, now, notAfter, extensions });
}

/** Lets those who trust only the old root accept chains under the new one. The two roots need different names. */
export async function crossSign(
  oldRoot: Issuer,
  newRoot: CertificateInfo,
  {
    now,
    notAfter = newRoot.notAfter,
    crlUrl,
    ocspUrl,
  }: { now: number; notAfter?: number; crlUrl?: string; ocspUrl?: string },
): Promise<CertificateInfo> {
  const { subject, spki, keyId } = newRoot;
  const extensions = [...caExtensions(1), crlDistributionPoint(crlUrl), ocspAccess(ocspUrl)];
  const template = { subject, spki, keyId, now, notAfter, extensions };
  return issueParsed(oldRoot, { profile: 'cross', ...template });
}

const purposes = (...ids: Buffer[]): Buffer => extension('extendedKeyUsage', sequence(...ids));

const PURPOSES = {
  client: purposes(OID_DER.clientAuth),
  server: purposes(OID_DER.serverAuth),
  'client+server': purposes(OID_DER.serverAuth, OID_DER.clientAuth),
};

export type LeafUsage = keyof typeof PURPOSES;

export interface LeafRequest {
  spki: Buffer;
  commonName: string;
  usage: LeafUsage;
  dnsNames?: readonly string[];
  ipAddresses?: readonly string[];
  now: number;
  ttlMs: number;
  crlUrl?: string;
  ocspUrl?: string;
}

const NOT_A_CA = extension('basicConstraints', sequence(), true);
const SIGNS = keyUsage('digitalSignature');
/** RFC 5246 7.4.2: an RSA server may be asked to decrypt the key exchange. */
const SIGNS_AND_DECRYPTS = keyUsage('digitalSignature', 'keyEncipherment');

export async function issueLeaf(issuer: Issuer, request: LeafRequest): Promise<IssuedCertificate> {
  const { spki, usage, now } = request;
  const subject = leafName(request.commonName);
  // A company's root may have cut our CA's subject down to its CN.
  if (subject.equals(issuer.certificate.subject))
    throw new CaError('NAME_MALFORMED', "the name is the issuing CA's own");
  const extensions = [
    NOT_A_CA,
    usage !== 'client' && readPublicKey(spki).family === 'rsa' ? SIGNS_AND_DECRYPTS : SIGNS,
    PURPOSES[usage],
    extension('subjectAltName', altNames(request.dnsNames, request.ipAddresses)),
    crlDistributionPoint(request.crlUrl),
    ocspAccess(request.ocspUrl),
  ];
  return issue(issuer, { profile: 'leaf', subject, spki, now, notAfter: now + request.ttlMs, extensions });
}

/** RFC 6960 4.2.2.2. It cannot be revoked, so its life should be short. */
export function issueResponder(issuer: Issuer, request: Lifetime & { spki: Buffer }): Promise<CertificateInfo> {
  const extensions = [NOT_A_CA, SIGNS, purposes(OID_DER.ocspSigning), extension('ocspNoCheck', NULL)];
  return issueParsed(issuer, { profile: 'responder', subject: caName('OCSP responder'), extensions, ...request });
}
