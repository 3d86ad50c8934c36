import { constants, verify } from 'node:crypto';
import { open, type Reader } from './der-read.js';
import { TAG } from './der-write.js';
import { DerError } from './errors.js';
import { HASHES, OID } from './oids.js';
import type { PublicKey, RefusedKey } from './public-key.js';

/** A certificate, CSR or CRL, cut into what is signed and its signature. */
export interface Envelope {
  body: Reader;
  algorithm: Buffer;
  signature: Buffer;
}

export function openEnvelope(der: Uint8Array): Envelope {
  const fields = open(der);
  const envelope = { body: fields.next(), algorithm: fields.next().raw, signature: fields.bits() };
  fields.end();
  return envelope;
}

interface Scheme {
  family: PublicKey['family'];
  hash: string | null;
  /** Present for RSA-PSS. */
  saltLength?: number;
}

const SCHEMES: Record<string, Scheme> = {
  '1.2.840.113549.1.1.2': { family: 'rsa', hash: 'md2' },
  '1.2.840.113549.1.1.3': { family: 'rsa', hash: 'md4' },
  '1.2.840.113549.1.1.4': { family: 'rsa', hash: 'md5' },
  '1.2.840.113549.1.1.5': { family: 'rsa', hash: 'sha1' },
  '1.3.14.3.2.29': { family: 'rsa', hash: 'sha1' },
  '1.2.840.113549.1.1.14': { family: 'rsa', hash: 'sha224' },
  [OID.sha256WithRsa]: { family: 'rsa', hash: 'sha256' },
  '1.2.840.113549.1.1.12': { family: 'rsa', hash: 'sha384' },
  '1.2.840.113549.1.1.13': { family: 'rsa', hash: 'sha512' },
  '1.2.840.10045.4.1': { family: 'ec', hash: 'sha1' },
  '1.2.840.10045.4.3.1': { family: 'ec', hash: 'sha224' },
  [OID.ecdsaWithSha256]: { family: 'ec', hash: 'sha256' },
  [OID.ecdsaWithSha384]: { family: 'ec', hash: 'sha384' },
  [OID.ecdsaWithSha512]: { family: 'ec', hash: 'sha512' },
  [OID.ed25519]: { family: 'ed25519', hash: null },
};

const WEAK_HASHES: Record<string, string> = { md2: 'MD2', md4: 'MD4', md5: 'MD5', sha1: 'SHA-1' };

/** The OID of an AlgorithmIdentifier whose parameters are absent or NULL; tools disagree on which. */
export function bareAlgorithm(fields: Reader): string {
  const id = fields.oid();
  if (fields.optional(TAG.null)?.done === false) throw new DerError('a NULL has content');
  fields.end();
  return id;
}

/** RFC 4055 3.1. node:crypto always masks with the message's hash, as that section recommends. */
function pssScheme(parameters: Reader): Scheme | undefined {
  const hashField = parameters.context(0)?.last();
  const hashId = hashField ? bareAlgorithm(hashField) : OID.sha1;
  const mask = parameters.context(1)?.last();
  if (mask && mask.oid() !== OID.mgf1) return undefined;
  const maskHashId = mask ? bareAlgorithm(mask.last()) : OID.sha1;
  const saltLength = parameters.context(2)?.smallInteger() ?? 20;
  const trailer = parameters.context(3)?.smallInteger() ?? 1;
  parameters.end();
  const hash = HASHES[hashId];
  return hash && maskHashId === hashId && trailer === 1 ? { family: 'rsa', hash, saltLength } : undefined;
}

function readScheme(algorithm: Buffer): Scheme | undefined {
  const fields = open(algorithm);
  const id = fields.oid();
  if (id === OID.rsaPss) return pssScheme(fields.last());
  return SCHEMES[id] && SCHEMES[bareAlgorithm(open(algorithm))];
}

export interface SignatureFault {
  weak: boolean;
  /** Completes "the signature …". */
  why: string;
}

/** Undefined when the signature is good. */
export function signatureFault(
  { body, algorithm, signature }: Envelope,
  publicKey: PublicKey | RefusedKey,
  { allowWeakHash = false } = {},
): SignatureFault | undefined {
  if (publicKey.family === 'refused') return { weak: true, why: `cannot be trusted, as ${publicKey.why}` };
  const scheme = readScheme(algorithm);
  if (!scheme) return { weak: true, why: 'uses an unsupported algorithm: sign with SHA-256, SHA-384 or SHA-512' };
  const { family, hash, saltLength } = scheme;
  const weakHash = hash && !allowWeakHash && WEAK_HASHES[hash];
  if (weakHash) return { weak: true, why: `uses ${weakHash}, which is broken: sign with SHA-256 or stronger` };
  if (family !== publicKey.family) return { weak: false, why: 'is of a kind that the key cannot make' };
  try {
    const key = publicKey.load();
    const options = saltLength === undefined ? key : { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength };
    if (verify(hash, body.raw, options, signature)) return undefined;
  } catch {
    // OpenSSL throws for a point that is off its curve or a salt that cannot fit. Neither verifies.
  }
  return { weak: false, why: 'does not verify' };
}
