import type { accessKeyEndpoints as api } from '../../../api/access-keys.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { showTime } from '../../../api/fields.js';
import type { Keyring } from '../../../core/db/keyring.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { conflict, forbidden, invalid, notFound } from '../../../core/errors/refusal.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { stateAt } from '../../../policy/model/status.js';
import { statusOf } from './key-credential.js';
import { requireCanChange } from './ownership.js';
import { ACCESS_KEY, type KeyRecord, keys } from './records.js';
import { KEY_FORM, newKeyPair } from './secrets.js';

export const MAX_KEYS_PER_IDENTITY = 20;

export function keyWithId(entities: Entities, id: string): KeyRecord {
  const key = keys.in(entities).get(id);
  if (!key) throw notFound('ACCESS_KEY_NOT_FOUND', 'there is no access key with that id');
  return key;
}

export function createKey(
  unit: UnitOfWork,
  keyring: Keyring,
  owner: IdentityRecord,
  { description, expiresAt = null }: BodyOf<typeof api.createAccessKey>,
): { key: KeyRecord; secret: string; token: string } {
  const { entities, now } = unit;
  const provenance = obtainCredential(unit, owner);
  const state = stateAt(owner, now);
  if (state !== 'ACTIVE') throw conflict('WRONG_STATE', `"${owner.name}" is ${state}, so it gets no access key`);
  if (expiresAt !== null && expiresAt <= now) throw invalid('INVALID_REQUEST', 'expiresAt: must be in the future');
  if (keys.in(entities).count('identity', owner.id) >= MAX_KEYS_PER_IDENTITY) {
    throw conflict(
      'TOO_MANY_ACCESS_KEYS',
      `"${owner.name}" has ${MAX_KEYS_PER_IDENTITY} access keys; delete one first`,
    );
  }
  const { secret, token, stored } = newKeyPair(keyring, KEY_FORM);
  const key = {
    ...stored,
    ...provenance,
    identityId: owner.id,
    description,
    disabled: false,
    expiresAt,
    createdAt: now,
  };
  unit.put(keys, key);
  recordLineage(unit, { kind: ACCESS_KEY, ...key });
  unit.audit('iam:CreateAccessKey', `identity:${owner.name}`, { accessKeyId: key.id, expiresAt: showTime(expiresAt) });
  return { key, secret, token };
}

export function updateKey(unit: UnitOfWork, key: KeyRecord, patch: BodyOf<typeof api.updateAccessKey>): KeyRecord {
  const owner = requireCanChange(unit, 'iam:UpdateAccessKey', key.identityId);
  const { status, description = key.description } = patch;
  if (status === 'active' && unit.caller?.credential.temporary) {
    throw forbidden('TEMPORARY_CREDENTIALS', 'temporary credentials cannot enable a credential that outlives them');
  }
  if (status === 'active' && statusOf(key, unit.now) === 'expired') {
    throw conflict('WRONG_STATE', `the access key ${key.id} has expired; make a new one`);
  }
  unit.audit('iam:UpdateAccessKey', `identity:${owner.name}`, { accessKeyId: key.id, ...patch });
  const disabled = status === undefined ? key.disabled : status === 'disabled';
  return unit.put(keys, { ...key, description: description ?? '', disabled });
}

export function deleteKey(unit: UnitOfWork, key: KeyRecord): void {
  const owner = requireCanChange(unit, 'iam:DeleteAccessKey', key.identityId);
  unit.remove(keys, key.id);
  unit.audit('iam:DeleteAccessKey', `identity:${owner.name}`, { accessKeyId: key.id });
}
