import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createCsr, generateKey, KEY_TYPES, type KeyType, leafFault, readPrivateKey, spkiOf } from '../../ca/index.js';
import type { IssuedCertificate } from '../api/certificates.js';
import type { Client } from '../sdk/client/index.js';
import { CliError } from './exit.js';
import { readUserFile } from './files.js';
import { type PairFiles, savePair } from './key-pair.js';
import { BUNDLE_PATH, casIn } from './published.js';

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

/** Whatever the server checked, a working certificate does not give way to one that verifiers would refuse. */
async function requireUsable(client: Client, issued: IssuedCertificate, key: KeyObject, usage: Usage): Promise<void> {
  const [leaf, ...chain] = casIn(issued.certificate + issued.chain);
  // The chain leaves out the root, which may have constraints of its own.
  const known = [...chain, ...casIn(await client.download(BUNDLE_PATH))];
  const fault = leaf?.spki.equals(spkiOf(key)) ? leafFault(leaf, `${usage}Auth`, known) : 'it is for another key';
  if (fault) throw new CliError(`the new certificate would not work, as ${fault}. The files are left as they were`);
}

/** Gets the caller a certificate for a new key. The files change only once both are there, and check out. */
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
  await requireUsable(client, issued, key, renewal.usage);
  beforeSaving?.();
  savePair(files, key, issued.certificate + issued.chain);
  return issued;
}
