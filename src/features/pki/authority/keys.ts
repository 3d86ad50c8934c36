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

export function sealAuthorityKey({ data }: Keyring, id: string, key: KeyObject): AuthorityKey {
  return { id, sealed: seal(data, `authority_keys/${id}`, key.export({ format: 'der', type: 'pkcs8' })) };
}

export function openAuthorityKey({ data }: Keyring, { id, sealed }: AuthorityKey): KeyObject {
  return createPrivateKey({ key: unseal(data, `authority_keys/${id}`, sealed), format: 'der', type: 'pkcs8' });
}
