import { createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { promisify } from 'node:util';
import { bitString, NULL, sequence } from './der-write.js';
import { CaError } from './errors.js';
import { spkiOf } from './keys.js';
import { OID_DER } from './oids.js';
import { readPublicKey } from './public-key.js';

/**
 * A private key, wherever it is kept. The key decides the scheme: ECDSA (as DER) with the hash of the curve's size,
 * Ed25519, or RSA PKCS#1 v1.5 with SHA-256.
 */
export interface Signer {
  readonly spki: Buffer;
  sign(data: Uint8Array): Promise<Buffer>;
}

interface Scheme {
  /** The AlgorithmIdentifier. */
  algorithm: Buffer;
  hash: string | null;
  /** Whether a signature costs less than a trip to the thread pool. */
  quick: boolean;
}

const RSA: Scheme = { algorithm: sequence(OID_DER.sha256WithRsa, NULL), hash: 'sha256', quick: false };
const SCHEMES: Record<string, Scheme> = {
  p256: { algorithm: sequence(OID_DER.ecdsaWithSha256), hash: 'sha256', quick: true },
  p384: { algorithm: sequence(OID_DER.ecdsaWithSha384), hash: 'sha384', quick: false },
  p521: { algorithm: sequence(OID_DER.ecdsaWithSha512), hash: 'sha512', quick: false },
  ed25519: { algorithm: sequence(OID_DER.ed25519), hash: null, quick: true },
};

function schemeOf(spki: Buffer): Scheme {
  const key = readPublicKey(spki);
  if (key.family === 'refused') throw new CaError('KEY_MALFORMED', key.why);
  return SCHEMES[key.type] ?? RSA;
}

const signInPool = promisify(sign);
const QUICK_BYTES = 16_384;

export function keySigner(key: KeyObject): Signer {
  const spki = spkiOf(key);
  const { hash, quick } = schemeOf(spki);
  return {
    spki,
    sign: async (data) => (quick && data.length <= QUICK_BYTES ? sign(hash, data, key) : signInPool(hash, data, key)),
  };
}

const publicHalves = new WeakMap<Signer, Scheme & { key: KeyObject }>();

function publicHalf(signer: Signer): Scheme & { key: KeyObject } {
  const { spki } = signer;
  const half = publicHalves.get(signer) ?? {
    ...schemeOf(spki),
    key: createPublicKey({ key: spki, format: 'der', type: 'spki' }),
  };
  publicHalves.set(signer, half);
  return half;
}

export const signatureAlgorithm = (signer: Signer): Buffer => publicHalf(signer).algorithm;

const verifyInPool = promisify(verify);

/**
 * The envelope that certificates, CSRs, CRLs and OCSP responses share. Its signature is verified first: a faulty one
 * is of no use to the receiver, and can give an RSA key away.
 */
export async function signEnvelope(signer: Signer, body: Buffer, ...trailer: Buffer[]): Promise<Buffer> {
  const { algorithm, hash, quick, key } = publicHalf(signer);
  const signature = await signer.sign(body);
  const check = quick && body.length <= QUICK_BYTES ? verify : verifyInPool;
  if (!(await check(hash, body, key, signature)))
    throw new Error("a new signature does not verify under its signer's key");
  return sequence(body, algorithm, bitString(signature), ...trailer);
}
