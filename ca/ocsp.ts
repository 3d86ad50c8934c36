import { hash } from 'node:crypto';
import type { CertificateInfo, Issuer } from './certificate.js';
import { open, type Reader } from './der-read.js';
import { ABSENT, context, element, enumerated, generalizedTime, octetString, sequence, TAG } from './der-write.js';
import { DerError, refusing } from './errors.js';
import { type Extension, extension, readExtensions, unknownCritical } from './extensions.js';
import { backdated, issueResponder } from './issue.js';
import { generateKey } from './keys.js';
import { HASHES, OID, OID_DER } from './oids.js';
import { keyHash } from './public-key.js';
import { publishedCode, type RevocationReason } from './reasons.js';
import { serialOf } from './serial.js';
import { bareAlgorithm } from './signature.js';
import { keySigner, type Signer, signEnvelope } from './signer.js';

/** A CertID (RFC 6960 4.1.1). */
export interface OcspId {
  /** Canonical, but of any size and sign: look it up, do not trust it. */
  serial: string;
  /** Undefined for a hash that we do not know. Such an id matches no issuer. */
  hash: string | undefined;
  issuerNameHash: Buffer;
  issuerKeyHash: Buffer;
  der: Buffer;
}

export interface OcspRequest {
  /** At least one. */
  ids: OcspId[];
  /** The value of the nonce extension, to be sent back as it came. */
  nonce: Buffer | undefined;
}

const MAX_REQUEST_BYTES = 32 * 1024;
const MAX_IDS = 100;
const MAX_SERIAL_BYTES = 32;
const MAX_NONCE_BYTES = 32;

function understoodExtensions(wrapper: Reader | undefined): Map<string, Extension> {
  const extensions = readExtensions(wrapper?.last());
  if (unknownCritical(extensions, [OID.ocspNonce])) throw new DerError('it has an unknown critical extension');
  return extensions;
}

/** An id is sent back under our signature, so each of its fields is bounded. */
function readId(request: Reader): OcspId {
  const fields = request.next();
  const algorithm = HASHES[bareAlgorithm(fields.next())];
  const issuerNameHash = fields.next(TAG.octetString).content;
  const issuerKeyHash = fields.next(TAG.octetString).content;
  const serial = fields.integer();
  fields.end();
  if (serial.length > MAX_SERIAL_BYTES) throw new DerError('a serial is too long');
  if (issuerNameHash.length > 64 || issuerKeyHash.length > 64) throw new DerError('a hash is too long');
  understoodExtensions(request.context(0));
  request.end();
  return { serial: serialOf(serial), hash: algorithm, issuerNameHash, issuerKeyHash, der: fields.raw };
}

/** RFC 8954 2.1: 1 to 32 bytes. Clients that follow RFC 2560 send them without the inner OCTET STRING. */
function checkNonce(value: Buffer): void {
  const wrapped = value[0] === TAG.octetString && value[1] === value.length - 2;
  const length = value.length - (wrapped ? 2 : 0);
  if (length < 1 || length > MAX_NONCE_BYTES) throw new DerError(`its nonce is not 1 to ${MAX_NONCE_BYTES} bytes long`);
}

/** Reads a DER request. Answer a CaError with `ocspError('malformedRequest')`. */
export function parseOcspRequest(der: Uint8Array): OcspRequest {
  return refusing('OCSP_MALFORMED', 'the OCSP request', () => {
    if (der.length > MAX_REQUEST_BYTES) throw new DerError('it is too large');
    const request = open(der);
    const body = request.next();
    // Anyone may ask, so the requester's signature and name are skipped.
    request.context(0);
    request.end();
    if ((body.context(0)?.smallInteger() ?? 0) !== 0) throw new DerError('its version is unknown');
    body.context(1);
    const requests = body.next().rest(TAG.sequence);
    if (requests.length < 1 || requests.length > MAX_IDS) {
      throw new DerError(`it must ask about 1 to ${MAX_IDS} certificates`);
    }
    const nonce = understoodExtensions(body.context(2)).get(OID.ocspNonce)?.value;
    body.end();
    if (nonce) checkNonce(nonce);
    return { ids: requests.map(readId), nonce };
  });
}

export function ocspIdMatches(id: OcspId, issuer: CertificateInfo): boolean {
  if (id.hash === undefined || id.hash === 'md5') return false;
  return (
    id.issuerKeyHash.equals(keyHash(issuer.spki, id.hash)) &&
    id.issuerNameHash.equals(hash(id.hash, issuer.subject, 'buffer'))
  );
}

export type OcspStatus =
  { status: 'good' } | { status: 'unknown' } | { status: 'revoked'; revokedAt: number; reason: RevocationReason };

export type OcspAnswer = OcspStatus & { id: OcspId };

const GOOD = Buffer.of(0x80, 0);
const UNKNOWN = Buffer.of(0x82, 0);

function certStatus(answer: OcspAnswer, issuer: CertificateInfo): Buffer {
  // A serial means nothing under another issuer, whatever the caller found for it.
  if (!ocspIdMatches(answer.id, issuer)) return UNKNOWN;
  if (answer.status !== 'revoked') return answer.status === 'good' ? GOOD : UNKNOWN;
  const code = publishedCode(answer.reason);
  return context(1, generalizedTime(answer.revokedAt), code === undefined ? ABSENT : context(0, enumerated(code)));
}

export interface OcspResponseRequest {
  answers: readonly OcspAnswer[];
  nonce?: Buffer;
  now: number;
  nextUpdate: number;
}

/**
 * A key that answers for a CA (RFC 6960 4.2.2.2). A CA's own signature would not do for all: Go takes the first enclosed
 * certificate for a delegate's, and OpenSSL needs the CA's enclosed if it holds only the root.
 */
export interface OcspResponder {
  readonly ca: CertificateInfo;
  readonly signer: Signer;
  /** The responder's own first, and then the CAs above it. */
  readonly certificates: readonly Buffer[];
}

/** Makes a key, and has the CA certify it. */
export async function delegateOcsp(issuer: Issuer, life: { now: number; notAfter: number }): Promise<OcspResponder> {
  const signer = keySigner(generateKey());
  const own = await issueResponder(issuer, { spki: signer.spki, ...life });
  const belowRoot = [issuer.certificate, ...(issuer.above ?? [])].filter(
    ({ issuer, subject }) => !issuer.equals(subject),
  );
  return { ca: issuer.certificate, signer, certificates: [own, ...belowRoot].map(({ der }) => der) };
}

/** RFC 6960 4.2.1, as DER. */
export async function buildOcspResponse(
  { ca, signer, certificates }: OcspResponder,
  request: OcspResponseRequest,
): Promise<Buffer> {
  const { answers, nonce, now, nextUpdate } = request;
  if (!(nextUpdate > now)) throw new Error("an OCSP response's next update must be in the future");
  const thisUpdate = generalizedTime(backdated(now));
  const until = context(0, generalizedTime(nextUpdate));
  const singles = answers.map((answer) => sequence(answer.id.der, certStatus(answer, ca), thisUpdate, until));
  const body = sequence(
    context(2, octetString(keyHash(signer.spki))),
    generalizedTime(now),
    element(TAG.sequence, singles),
    nonce ? context(1, sequence(extension('ocspNonce', nonce))) : ABSENT,
  );
  const basic = await signEnvelope(signer, body, context(0, sequence(...certificates)));
  return sequence(enumerated(0), context(0, sequence(OID_DER.ocspBasic, octetString(basic))));
}

const ERROR_STATUSES = { malformedRequest: 1, internalError: 2, tryLater: 3, unauthorized: 6 } as const;

export type OcspErrorStatus = keyof typeof ERROR_STATUSES;

/** An unsigned refusal (RFC 6960 2.3). `unauthorized` is for an issuer that is not ours. */
export const ocspError = (status: OcspErrorStatus): Buffer => sequence(enumerated(ERROR_STATUSES[status]));
