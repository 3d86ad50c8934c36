import type { KeyObject } from 'node:crypto';
import { open, type Reader } from './der-read.js';
import { ABSENT, context, contextTag, integer, sequence, setOf, TAG } from './der-write.js';
import { CaError, DerError, refusing } from './errors.js';
import { caExtensions, extension, listExtensions } from './extensions.js';
import { type AltNames, altNames, caName, leafName, readAltNames, readCommonNames } from './names.js';
import { OID, OID_DER } from './oids.js';
import { blocksOfKind, describeBlocks, type Kind, readBlocks, sha256Hex, toPem } from './pem.js';
import { readPublicKey } from './public-key.js';
import { openEnvelope, signatureFault } from './signature.js';
import { keySigner, type Signer, signEnvelope } from './signer.js';

declare const verified: unique symbol;

/** An acceptable key whose holder signed the request. The names are only what was asked for. */
export interface VerifiedCsr extends Readonly<AltNames> {
  readonly [verified]: true;
  readonly spki: Buffer;
  /** Lower-case hex SHA-256 of `spki`. */
  readonly fingerprint: string;
  readonly keyType: string;
  readonly commonNames: string[];
}

/** Room for an RSA-8192 request after its `openssl req -text` dump, in UTF-16, several times over. */
const MAX_INPUT_BYTES = 128 * 1024;

function notACsr(what: string): CaError {
  const advice = what === 'a private key' ? '. Treat that key as exposed if it was sent anywhere' : '';
  return new CaError('NOT_A_CSR', `expected a certificate request (CSR), but this is ${what}${advice}`);
}

/** Tells, from the types of the first fields, the things that people send in place of a CSR. */
function otherKind(der: Buffer): Kind | 'a PKCS#12 bundle' | 'a CMS (PKCS#7) message' | undefined {
  const fields = open(der);
  if (fields.peek() === TAG.oid) return 'a CMS (PKCS#7) message';
  if (fields.peek() === TAG.integer) {
    const version = fields.integer();
    if (version.length > 1) return 'a public key';
    return version[0] === 3 ? 'a PKCS#12 bundle' : 'a private key';
  }
  const first = fields.next();
  if (first.peek() === TAG.oid) return fields.peek() === TAG.bitString ? 'a public key' : 'a private key';
  if (first.peek() === contextTag(0)) return 'a certificate';
  const tags = first.rest().map(({ tag }) => tag);
  if (tags.includes(TAG.utcTime) || tags.includes(TAG.generalizedTime)) return 'a CRL';
  return tags.length >= 6 ? 'a certificate' : undefined;
}

function findRequest(input: Uint8Array | string): Buffer {
  if (input.length > MAX_INPUT_BYTES) throw new DerError(`it is larger than ${MAX_INPUT_BYTES / 1024} KiB`);
  const blocks = readBlocks(input);
  const [request, second] = blocksOfKind(blocks, 'a certificate request');
  if (!request) throw notACsr(describeBlocks(blocks));
  const der = request.der();
  const other = otherKind(der);
  if (other) throw notACsr(other);
  if (second) throw new DerError('it holds several requests; send one');
  return der;
}

function requestedAltNames(attributes: Reader | undefined): AltNames {
  const requested = (attributes?.rest(TAG.sequence) ?? []).flatMap((attribute) => {
    const type = attribute.oid();
    if (type !== OID.extensionRequest && type !== OID.microsoftExtensionRequest) return [];
    return attribute.last(TAG.set).rest(TAG.sequence).flatMap(listExtensions);
  });
  return readAltNames(requested.filter(({ id }) => id === OID.subjectAltName).map(({ value }) => value));
}

/** Reads a PKCS#10 request (RFC 2986) in PEM, base64 or DER, and checks its key and its proof of possession. */
export function readCsr(input: Uint8Array | string): VerifiedCsr {
  return refusing('CSR_MALFORMED', 'the CSR', () => {
    const envelope = openEnvelope(findRequest(input));
    const { body } = envelope;
    // Only version 0 exists, but some tools write another number over the same fields.
    body.integer();
    const commonNames = readCommonNames(body.next());
    const spki = Buffer.from(body.next().raw);
    const names = requestedAltNames(body.context(0));
    body.end();

    const key = readPublicKey(spki);
    if (key.family === 'refused') throw new CaError('CSR_WEAK_KEY', key.why);
    const fault = signatureFault(envelope, key);
    if (fault) {
      throw new CaError(fault.weak ? 'CSR_WEAK_SIGNATURE' : 'CSR_BAD_SIGNATURE', `the CSR's signature ${fault.why}`);
    }
    return { spki, fingerprint: sha256Hex(spki), keyType: key.type, commonNames, ...names } as VerifiedCsr;
  });
}

async function signRequest(signer: Signer, subject: Buffer, extensions: Buffer[]): Promise<string> {
  const request = extensions.length > 0 ? sequence(OID_DER.extensionRequest, setOf(sequence(...extensions))) : ABSENT;
  const body = sequence(integer(0), subject, signer.spki, context(0, request));
  return toPem('CERTIFICATE REQUEST', await signEnvelope(signer, body));
}

export async function createCsr(key: KeyObject, commonName: string, dnsNames?: readonly string[]): Promise<string> {
  const names = altNames(dnsNames);
  return signRequest(keySigner(key), leafName(commonName), names ? [extension('subjectAltName', names)] : []);
}

/** Asks another root for an issuing intermediate. */
export async function createCaCsr(signer: Signer, commonName: string): Promise<string> {
  return signRequest(signer, caName(commonName), caExtensions(0));
}
