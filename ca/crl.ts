import { setImmediate } from 'node:timers/promises';
import { type CertificateInfo, type Issuer, permits } from './certificate.js';
import { scopeIn } from './crl-scope.js';
import { Reader } from './der-read.js';
import { ABSENT, context, element, enumerated, hexInteger, integer, sequence, TAG, time } from './der-write.js';
import { sameName } from './distinguished-names.js';
import { CaError, DerError, refusing } from './errors.js';
import { authorityKeyId, type Extension, extension, readExtensions, unknownCritical } from './extensions.js';
import { backdated } from './issue.js';
import { OID } from './oids.js';
import { readPublicKey } from './public-key.js';
import { publishedCode, type RevocationReason, reasonOfCode } from './reasons.js';
import { serialOf } from './serial.js';
import { openEnvelope, signatureFault } from './signature.js';
import { signatureAlgorithm, signEnvelope } from './signer.js';

export interface CrlEntry {
  serial: string;
  revokedAt: number;
  reason: RevocationReason;
}

export interface CrlRequest {
  number: bigint;
  now: number;
  nextUpdate: number;
  /** Read across turns of the event loop, so it must not change meanwhile. */
  entries: Iterable<CrlEntry>;
}

/** Above every earlier number, and at least the time, so that it still rises when the earlier ones were lost. */
export function nextCrlNumber(now: number, ...earlier: (bigint | string | null | undefined)[]): bigint {
  let next = BigInt(Math.floor(now));
  for (const number of earlier) if (BigInt(number ?? 0) >= next) next = BigInt(number ?? 0) + 1n;
  return next;
}

/** About a millisecond of work. */
const ENTRIES_PER_TURN = 1000;

const reasonExtensions = new Map<RevocationReason, Buffer>();

function entryExtensions(reason: RevocationReason): Buffer {
  let encoded = reasonExtensions.get(reason);
  if (!encoded) {
    const code = publishedCode(reason);
    encoded = code === undefined ? ABSENT : sequence(extension('reasonCode', enumerated(code)));
    reasonExtensions.set(reason, encoded);
  }
  return encoded;
}

async function encodeEntries(entries: Iterable<CrlEntry>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let batch: Buffer[] = [];
  for (const { serial, revokedAt, reason } of entries) {
    batch.push(sequence(hexInteger(serial), time(revokedAt), entryExtensions(reason)));
    if (batch.length < ENTRIES_PER_TURN) continue;
    chunks.push(Buffer.concat(batch));
    batch = [];
    await setImmediate();
  }
  // RFC 5280 5.1.2.6: an empty list is left out.
  return chunks.length + batch.length === 0 ? ABSENT : element(TAG.sequence, [...chunks, ...batch]);
}

/** A complete version 2 CRL (RFC 5280 5.1), as DER. */
export async function buildCrl({ certificate, signer }: Issuer, request: CrlRequest): Promise<Buffer> {
  const { number, now, nextUpdate, entries } = request;
  if (!(nextUpdate > now)) throw new Error("a CRL's next update must be in the future");
  if (number >= 2n ** 159n) throw new Error('a CRL number has at most 20 bytes');
  const body = sequence(
    integer(1),
    signatureAlgorithm(signer),
    certificate.subject,
    time(backdated(now)),
    time(nextUpdate),
    await encodeEntries(entries),
    context(0, sequence(authorityKeyId(certificate.keyId), extension('crlNumber', integer(number)))),
  );
  return signEnvelope(signer, body);
}

export interface CrlInfo {
  /** Missing from version 1 CRLs, which `openssl ca` writes unless it is given a crlnumber file. */
  number: bigint | undefined;
  thisUpdate: number;
  nextUpdate: number;
  entries: CrlEntry[];
}

const unsupported = (what: string): CaError =>
  new CaError('CRL_UNSUPPORTED', `the CRL ${what}: only a CA's own complete CRL can be used`);

function refuseUnknown(extensions: Map<string, Extension>, understood: string[]): void {
  const unknown = unknownCritical(extensions, understood);
  if (unknown) throw unsupported(`has the unknown critical extension ${unknown}`);
}

function requireComplete(extensions: Map<string, Extension>): void {
  if (extensions.has(OID.deltaCrlIndicator)) throw unsupported('is a delta CRL');
  const scope = scopeIn(extensions);
  if (scope?.indirect) throw unsupported('is an indirect CRL');
  if (scope?.onlySomeReasons) throw unsupported('is partial (it lists only some reasons)');
  if (scope?.onlyLeaves || scope?.onlyAttributes) throw unsupported('is partial (it lists no CAs)');
  refuseUnknown(extensions, [OID.crlNumber, OID.authorityKeyIdentifier, OID.issuingDistributionPoint]);
}

function readEntry(fields: Reader): CrlEntry {
  const serial = serialOf(fields.integer());
  const revokedAt = fields.time();
  const extensions = readExtensions(fields.done ? undefined : fields.last());
  if (extensions.has(OID.certificateIssuer)) throw unsupported('is an indirect CRL');
  refuseUnknown(extensions, [OID.reasonCode]);
  const code = extensions.get(OID.reasonCode);
  const reason = code && reasonOfCode(new Reader(code.value).smallInteger(TAG.enumerated));
  if (reason === 'removeFromCRL') throw unsupported('has an entry that belongs in a delta CRL');
  return { serial, revokedAt, reason: reason ?? 'unspecified' };
}

/**
 * Reads a CRL that `issuer` signed. Whether it is fresh, newer than the last, and about a given certificate (see
 * `crlCovers`) is the caller's to judge.
 */
export function parseCrl(der: Uint8Array, issuer: CertificateInfo): CrlInfo {
  return refusing('CRL_MALFORMED', 'the CRL', () => {
    const envelope = openEnvelope(der);
    const { body } = envelope;
    if (body.peek() === TAG.integer && body.smallInteger() !== 1) throw new DerError('its version is unknown');
    if (!body.next().raw.equals(envelope.algorithm)) throw new DerError('it names two signature algorithms');
    if (!sameName(body.next().raw, issuer.subject)) throw new CaError('CRL_WRONG_ISSUER', 'the CRL is from another CA');
    if (!permits(issuer, 'cRLSign')) throw new CaError('CRL_WRONG_ISSUER', 'the CA may not sign CRLs');
    const fault = signatureFault(envelope, readPublicKey(issuer.spki));
    if (fault)
      throw new CaError(fault.weak ? 'CRL_UNSUPPORTED' : 'CRL_WRONG_ISSUER', `the CRL's signature ${fault.why}`);

    const thisUpdate = body.time();
    if (!body.atTime) throw new DerError('it has no nextUpdate');
    const nextUpdate = body.time();
    const list = body.optional(TAG.sequence);
    const extensions = readExtensions(body.context(0)?.last());
    body.end();
    requireComplete(extensions);
    const number = extensions.get(OID.crlNumber);
    return {
      number: number && BigInt(`0x${new Reader(number.value).unsigned().toString('hex')}`),
      thisUpdate,
      nextUpdate,
      entries: list?.rest(TAG.sequence).map(readEntry) ?? [],
    };
  });
}

/** Like `parseCrl`, but gives undefined for another CA's CRL. */
export function parseCrlIfBy(der: Uint8Array, issuer: CertificateInfo): CrlInfo | undefined {
  try {
    return parseCrl(der, issuer);
  } catch (error) {
    if (error instanceof CaError && error.code === 'CRL_WRONG_ISSUER') return undefined;
    throw error;
  }
}
