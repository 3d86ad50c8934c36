import { createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';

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

export const generateKey = (type: KeyType = 'p256'): KeyObject => GENERATORS[type]().privateKey;

/** The SubjectPublicKeyInfo DER of a private or public key. */
export const spkiOf = (key: KeyObject): Buffer =>
  (key.type === 'public' ? key : createPublicKey(key)).export({ type: 'spki', format: 'der' });
