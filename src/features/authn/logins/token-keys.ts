import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, randomUUID } from 'node:crypto';
import type { Config } from '../../../core/config/config.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type TokenKeyRecord, tokenKeys } from './tables.js';

export const ALGORITHM = 'ES256';

const privateKeys = new WeakMap<TokenKeyRecord, KeyObject>();
const publicKeys = new WeakMap<TokenKeyRecord, KeyObject>();

export const isTrusted = (key: TokenKeyRecord | undefined, now: number): key is TokenKeyRecord =>
  key !== undefined && (key.trustedUntil === null || now < key.trustedUntil);

export function publishedKeys(entities: Entities, now: number): Record<string, string>[] {
  return [...tokenKeys.in(entities).values()]
    .filter((key) => isTrusted(key, now))
    .sort((a, b) => b.createdAt - a.createdAt)
    .map(({ id, publicKey }) => ({ ...publicKey, kid: id, alg: ALGORITHM, use: 'sig' }));
}

export function verifyingKey(record: TokenKeyRecord): KeyObject {
  const key = publicKeys.get(record) ?? createPublicKey({ key: record.publicKey, format: 'jwk' });
  publicKeys.set(record, key);
  return key;
}

export function signingKey(entities: Entities, keyring: Keyring): { kid: string; key: KeyObject } {
  const record = [...tokenKeys.in(entities).values()].find(({ sealed }) => sealed !== null);
  if (!record?.sealed) throw new Error('there is no key to sign tokens with');
  const key =
    privateKeys.get(record) ?? createPrivateKey(unseal(keyring.data, `token_keys/${record.id}`, record.sealed));
  privateKeys.set(record, key);
  return { kid: record.id, key };
}

/** Earlier keys stop signing. Unless they are revoked, they are trusted until the last of their tokens ends. */
export function rotateTokenKey(unit: UnitOfWork, config: Config, keyring: Keyring, revokeOld: boolean): TokenKeyRecord {
  const { now } = unit;
  const trustedUntil = now + config.accessTokenSeconds * 1000;
  for (const old of tokenKeys.in(unit.entities).values()) {
    if (revokeOld || !isTrusted(old, now)) unit.remove(tokenKeys, old.id);
    else if (old.sealed !== null) unit.put(tokenKeys, { ...old, sealed: null, trustedUntil });
  }
  const id = randomUUID();
  const { privateKey, publicKey } = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
    publicKeyEncoding: { type: 'spki', format: 'pem' },
  });
  const { kty = '', crv = '', x = '', y = '' } = createPublicKey(publicKey).export({ format: 'jwk' });
  unit.audit('iam:RotateTokenKey', `tokenkey:${id}`, { revokeOld });
  const sealed = seal(keyring.data, `token_keys/${id}`, privateKey);
  return unit.put(tokenKeys, { id, publicKey: { kty, crv, x, y }, sealed, createdAt: now, trustedUntil: null });
}
