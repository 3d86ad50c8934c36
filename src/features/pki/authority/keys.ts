import { createPrivateKey, type KeyObject } from 'node:crypto';
import type { Keyring } from '../../../core/db/keyring.js';
import { privateTable } from '../../../core/db/replicated-table.js';
import { seal, unseal } from '../../../core/db/sealing.js';
import { Table } from '../../../policy/model/table.js';

/** A CA's private key, under its authority's id. */
export interface AuthorityKey {
  readonly id: string;
  readonly sealed: string;
}

export const authorityKeys = privateTable<AuthorityKey>({
  name: 'authority_keys',
  fields: { id: 'value', sealed: 'value' },
  create: () => new Table(),
});

/** Sealed in place of a key that is in an HSM. The token knows the key by the id of its CA. */
const IN_HSM = Buffer.from('pkcs11:');

const placeOf = (id: string) => `authority_keys/${id}`;

export function sealAuthorityKey({ data }: Keyring, id: string, key: KeyObject | 'hsm'): AuthorityKey {
  return { id, sealed: seal(data, placeOf(id), key === 'hsm' ? IN_HSM : key.export({ format: 'der', type: 'pkcs8' })) };
}

export function openAuthorityKey({ data }: Keyring, { id, sealed }: AuthorityKey): KeyObject | 'hsm' {
  const key = unseal(data, placeOf(id), sealed);
  return key.equals(IN_HSM) ? 'hsm' : createPrivateKey({ key, format: 'der', type: 'pkcs8' });
}

const inHsm = new WeakMap<AuthorityKey, boolean>();

export function isInHsm(keyring: Keyring, key: AuthorityKey | undefined): boolean {
  if (!key) return false;
  if (!inHsm.has(key)) inHsm.set(key, unseal(keyring.data, placeOf(key.id), key.sealed).equals(IN_HSM));
  return inHsm.get(key) === true;
}
