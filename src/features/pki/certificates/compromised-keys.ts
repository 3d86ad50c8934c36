import type { Warning } from '../../../api/status.js';
import { privateTable } from '../../../core/db/replicated-table.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { Entities } from '../../../policy/model/entities.js';
import { Table } from '../../../policy/model/table.js';

export interface CompromisedKey {
  /** The key's fingerprint. */
  readonly id: string;
  /** The certificate that was revoked for it. */
  readonly serial: string;
  /** Whoever reported it could not end everything that it led to. */
  readonly unfinished: boolean;
  readonly createdAt: number;
}

export const compromisedKeys = privateTable<CompromisedKey, never, 'unfinished'>({
  name: 'compromised_keys',
  fields: { id: 'value', serial: 'value', unfinished: 'value', createdAt: 'time' },
  create: () => new Table({ many: { unfinished: ({ unfinished }) => [String(unfinished)] } }),
});

export function refuseCompromisedKey(entities: Entities, fingerprint: string): void {
  if (!compromisedKeys.in(entities).get(fingerprint)) return;
  throw forbidden(
    'KEY_COMPROMISED',
    'this key was reported as compromised, and is never certified again; make a new key',
  );
}

export function compromiseWarnings(entities: Entities): Warning[] {
  return compromisedKeys
    .in(entities)
    .findAll('unfinished', 'true')
    .map(({ serial }) => ({
      code: 'COMPROMISE_UNFINISHED',
      detail:
        `the key of the certificate ${serial} is compromised, and some credentials that it led to may still work; ` +
        `a super_admin ends them with \`certgate cert revoke ${serial} --reason keyCompromise\``,
    }));
}
