import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createCsr, generateKey, KEY_TYPES, type KeyType, readPrivateKey } from '../../ca/index.js';
import type { IssuedCertificate } from '../api/certificates.js';
import type { Client } from '../sdk/client/index.js';
import { readUserFile } from './files.js';
import { type PairFiles, savePair } from './key-pair.js';

export type Usage = 'client' | 'server';

export interface Renewal {
  readonly usage: Usage;
  /** That of the old key unless given. */
  readonly keyType?: KeyType | undefined;
  /** Seconds. */
  readonly ttl?: number | undefined;
}

const CURVES: Readonly<Record<string, KeyType>> = { prime256v1: 'p256', secp384r1: 'p384', secp521r1: 'p521' };

export const serverFilesIn = (folder: string): PairFiles => ({
  cert: join(folder, 'server.pem'),
  key: join(folder, 'server-key.pem'),
});

/** Whatever uses the key may know only its kind. */
export function typeOfKeyIn(file: string): KeyType | undefined {
  if (!existsSync(file)) return undefined;
  const { asymmetricKeyType: family, asymmetricKeyDetails: details } = readUserFile(file, readPrivateKey);
  if (family === 'ed25519') return family;
  if (family === 'ec') return CURVES[details?.namedCurve ?? ''];
  return KEY_TYPES.find((type) => type === `rsa${details?.modulusLength}`) ?? 'rsa4096';
}

/** Gets the caller a certificate for a new key. The files change only once both are there. */
export async function renewPair(
  client: Client,
  files: PairFiles,
  renewal: Renewal,
  beforeSaving?: () => void,
): Promise<IssuedCertificate> {
  const key = generateKey(renewal.keyType ?? typeOfKeyIn(files.key));
  // The server takes every name from the identity.
  const csr = await createCsr(key, 'certgate');
  const issued = await client.renewCertificate({ csr, usage: renewal.usage, ttlSeconds: renewal.ttl });
  beforeSaving?.();
  savePair(files, key, issued.certificate + issued.chain);
  return issued;
}
