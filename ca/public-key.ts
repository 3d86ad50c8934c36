import { createPublicKey, hash, type JsonWebKey, type KeyObject } from 'node:crypto';
import { open, type Reader } from './der-read.js';
import { NULL, TAG } from './der-write.js';
import { DerError } from './errors.js';
import { OID } from './oids.js';

export interface PublicKey {
  family: 'rsa' | 'ec' | 'ed25519';
  /** `p256`, `p384`, `p521`, `ed25519`, or `rsa` and the size in bits. */
  type: string;
  /** Importing costs more than verifying, so it waits until a signature is checked. */
  load(): KeyObject;
}

/** A well-formed key that we do not certify or trust. */
export interface RefusedKey {
  family: 'refused';
  why: string;
}

const ACCEPTED = 'use RSA of 2048 to 8192 bits, P-256, P-384, P-521 or Ed25519';
const refuse = (cause: string): RefusedKey => ({ family: 'refused', why: `${cause}: ${ACCEPTED}` });

// On Node 20, RSA and Ed25519 keys import several times faster from JWK than from SPKI. EC keys do not.
const fromJwk = (key: JsonWebKey): KeyObject => createPublicKey({ key, format: 'jwk' });

function rsaKey(parameters: Reader, bits: Buffer): PublicKey | RefusedKey {
  if (!parameters.any().raw.equals(NULL)) throw new DerError('the RSA key has parameters');
  const numbers = open(bits);
  const [modulus, exponent] = [numbers.unsigned(), numbers.unsigned()];
  numbers.end();
  const size = modulus.length * 8 - (Math.clz32(modulus.readUInt8(0)) - 24);
  if (size < 2048 || size > 8192) return refuse(`the key is RSA of ${size} bits`);
  if (modulus.readUInt8(modulus.length - 1) % 2 === 0) return refuse('the RSA modulus is even');
  // A long exponent makes each verification as slow as a signature, and an exponent of 1 needs no private key.
  const e = exponent.length > 4 ? 0 : exponent.readUIntBE(0, exponent.length);
  if (e < 3 || e % 2 === 0) return refuse('the RSA exponent is not an odd number from 3 to 2^32');
  const load = () => fromJwk({ kty: 'RSA', n: modulus.toString('base64url'), e: exponent.toString('base64url') });
  return { family: 'rsa', type: `rsa${size}`, load };
}

const CURVES: Record<string, { type: string; bytes: number }> = {
  '1.2.840.10045.3.1.7': { type: 'p256', bytes: 32 },
  '1.3.132.0.34': { type: 'p384', bytes: 48 },
  '1.3.132.0.35': { type: 'p521', bytes: 66 },
};

const OTHER_CURVES: Record<string, string> = {
  '1.2.840.10045.3.1.1': 'P-192',
  '1.3.132.0.33': 'P-224',
  '1.3.132.0.10': 'secp256k1',
  '1.3.36.3.3.2.8.1.1.7': 'brainpoolP256r1',
  '1.3.36.3.3.2.8.1.1.11': 'brainpoolP384r1',
  '1.3.36.3.3.2.8.1.1.13': 'brainpoolP512r1',
};

function ecKey(parameters: Reader, point: Buffer, spki: Buffer): PublicKey | RefusedKey {
  if (parameters.peek() !== TAG.oid) return refuse('the key spells out its curve instead of naming it');
  const id = parameters.oid();
  const curve = CURVES[id];
  if (!curve) return refuse(`the key is on ${OTHER_CURVES[id] ?? 'an unsupported curve'}`);
  // RFC 5480 2.2: only the uncompressed form is read everywhere. One form also means one fingerprint for a key.
  if (point[0] !== 4 || point.length !== 1 + 2 * curve.bytes) return refuse('the EC point is not in uncompressed form');
  return { family: 'ec', type: curve.type, load: () => createPublicKey({ key: spki, format: 'der', type: 'spki' }) };
}

const FIELD = 2n ** 255n - 19n;

/** Anyone can sign for the eight points of small order, whose y is 0, ±1 or a root of dy⁴ + 2y² − 1 (RFC 8032 5.1). */
function isForgeable(point: Buffer): boolean {
  const y = BigInt.asUintN(255, BigInt(`0x${Buffer.from(point).reverse().toString('hex')}`));
  const square = (y * y) % FIELD;
  return y >= FIELD || square <= 1n || (121666n * (2n * square - 1n) - 121665n * square * square) % FIELD === 0n;
}

function ed25519Key(_parameters: Reader, point: Buffer): PublicKey | RefusedKey {
  if (point.length !== 32) throw new DerError('the Ed25519 key has the wrong length');
  if (isForgeable(point)) return refuse('the Ed25519 key is a point that anyone can sign for');
  const load = () => fromJwk({ kty: 'OKP', crv: 'Ed25519', x: point.toString('base64url') });
  return { family: 'ed25519', type: 'ed25519', load };
}

const ALGORITHMS: Record<string, typeof ecKey> = {
  [OID.rsaEncryption]: rsaKey,
  [OID.ecPublicKey]: ecKey,
  [OID.ed25519]: ed25519Key,
  [OID.dsa]: () => refuse('the key is DSA'),
  [OID.ed448]: () => refuse('the key is Ed448'),
  [OID.rsaPss]: () => refuse('the key is restricted to RSA-PSS'),
};

function splitSpki(spki: Buffer): { algorithm: Reader; bits: Buffer } {
  const fields = open(spki);
  const parts = { algorithm: fields.next(), bits: fields.bits() };
  fields.end();
  return parts;
}

/** Applies the key rules to a SubjectPublicKeyInfo. */
export function readPublicKey(spki: Buffer): PublicKey | RefusedKey {
  const { algorithm, bits } = splitSpki(spki);
  const key = ALGORITHMS[algorithm.oid()]?.(algorithm, bits, spki) ?? refuse('the key type is not supported');
  if (key.family !== 'refused') algorithm.end();
  return key;
}

/** The key identifier of RFC 5280 4.2.1.2, and with other hashes the issuerKeyHash of RFC 6960 4.1.1. */
export const keyHash = (spki: Buffer, algorithm = 'sha1'): Buffer => hash(algorithm, splitSpki(spki).bits, 'buffer');
