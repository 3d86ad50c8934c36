import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { conflict, invalid } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import { recordLineage } from '../../../core/lineage/store.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import { foldName } from '../../../policy/model/names.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { unrevoked } from '../../registry/identities/lookup.js';
import { endLogin, loginsOf } from './logins.js';
import { passwords } from './tables.js';

export const PASSWORD = 'password';

/** Why a text will not do as this person's new password; undefined if it will. */
export function passwordFault({ minPasswordLength }: Config, password: string, name: string): string | undefined {
  if ([...password.normalize('NFKC')].length < minPasswordLength) {
    return `must be at least ${minPasswordLength} characters long`;
  }
  if (/\p{Cc}/u.test(password)) return 'must not hold a control character, such as a line break';
  return foldName(password) === foldName(name) ? 'must not be the user name' : undefined;
}

export function requireFitPassword(config: Config, password: string, name: string, field: string): void {
  const fault = passwordFault(config, password, name);
  if (fault) throw invalid('WEAK_PASSWORD', `${field}: ${fault}`);
}

export function requireLocalPerson(identity: IdentityRecord): void {
  const { name, kind, source } = unrevoked(identity);
  if (source !== LOCAL_SOURCE)
    throw conflict('NOT_LOCAL', `"${name}" logs in through "${source}", not with a password`);
  if (kind !== 'user') throw conflict('NOT_A_PERSON', `"${name}" is a ${kind}, and only people have passwords`);
}

export interface NewPassword {
  readonly hash: string;
  readonly mustChange: boolean;
  readonly devOnly?: boolean;
  /** The version of the password that was given to change it. */
  readonly replaces?: string;
}

/**
 * Stages a password, and ends the logins that the last one let in. One that is changed with the help of the last
 * inherits who had a hand in that: the manager who set it may be the one who is changing it.
 */
export function setPassword(unit: UnitOfWork, identity: IdentityRecord, action: string, password: NewPassword): void {
  requireLocalPerson(identity);
  const { obtainedBy } = obtainCredential(unit, identity);
  const { hash, mustChange, devOnly = false, replaces } = password;
  const version = randomUUID();
  unit.put(passwords, { id: identity.id, version, hash, obtainedBy, mustChange, devOnly });
  recordLineage(unit, { kind: PASSWORD, id: version, identityId: identity.id, obtainedBy, secondParentId: replaces });
  const ended = loginsOf(unit, identity.id);
  for (const login of ended) endLogin(unit, login, 'superseded');
  unit.audit(action, `identity:${identity.name}`, { mustChange, loginsEnded: ended.length });
}

export const passwordKind: CredentialKind = {
  name: PASSWORD,
  listAction: 'iam:ListAccessKeys',
  sharesSecret: true,
  rows: () => ({ from: sql`passwords where hash is not null`, id: 'version', identityId: 'id', expiresAt: 'null' }),
  end: (unit, credentials) =>
    credentials.flatMap(({ id: version, identityId }) => {
      const password = unit.current(passwords, identityId);
      if (password?.version !== version) return [];
      // The record stays, to show that the person has a password which was withdrawn.
      unit.put(passwords, { ...password, version: randomUUID(), hash: null });
      return version;
    }),
};

export const dropPasswordsOfTheGone: WriteRule = (unit) => {
  for (const { id, after } of unit.changes(identities)) {
    if ((!after || after.state === 'REVOKED') && unit.current(passwords, id)) unit.remove(passwords, id);
  }
};
