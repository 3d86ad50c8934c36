import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';

const ec = (namedCurve: string) => () => generateKeyPairSync('ec', { namedCurve });
const rsa = (modulusLength: number) => () => generateKeyPairSync('rsa', { modulusLength });

const GENERATORS = {
  p256: ec('P-256'),
  p384: ec('P-384'),
  p521: ec('P-521'),
  ed25519: () => generateKeyPairSync('ed25519'),
  rsa2048: rsa(2048),
  rsa3072: rsa(3072),
  rsa4096: rsa(4096),
};

export type KeyType = keyof typeof GENERATORS;
export const KEY_TYPES = Object.keys(GENERATORS) as [KeyType, ...KeyType[]];

export function generateKey(type: KeyType = 'p256'): KeyObject {
  // On Node 20 a generated key shares a lock with the job that made it, and deadlocks if that job is collected during
  // an export as JWK. A copy has a lock of its own.
  const key = GENERATORS[type]().privateKey.export({ type: 'pkcs8', format: 'der' });
  return createPrivateKey({ key, type: 'pkcs8', format: 'der' });
}

/** The SubjectPublicKeyInfo DER of a private or public key. */
export const spkiOf = (key: KeyObject): Buffer =>
  (key.type === 'public' ? key : createPublicKey(key)).export({ type: 'spki', format: 'der' });
