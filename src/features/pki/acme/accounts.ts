import { actingAs } from '../../../core/callers/authorize.js';
import type { Actor, Caller } from '../../../core/callers/caller.js';
import type { Db } from '../../../core/db/tables.js';
import { invalid, unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { WriteOptions } from '../../../core/writes/writer.js';
import type { SelfAction } from '../../../policy/model/actions.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { ACME_BINDING } from './bindings.js';
import type { AccountRow, BindingRow } from './tables.js';
import type { Urls } from './urls.js';

type Bound = Pick<BindingRow, 'id' | 'identityId' | 'usage' | 'obtainedBy'>;

export type Account = AccountRow & Bound;

export function findAccount(db: Db, by: 'id' | 'fingerprint', value: string): Promise<Account | undefined> {
  return db
    .selectFrom('acmeAccounts')
    .innerJoin('acmeBindings', 'acmeBindings.id', 'acmeAccounts.id')
    .selectAll('acmeAccounts')
    .select(['identityId', 'usage', 'obtainedBy'])
    .where(`acmeAccounts.${by}`, '=', value)
    .executeTakeFirst();
}

export function known(account: Account | undefined): Account {
  if (account) return account;
  throw invalid('ACCOUNT_UNKNOWN', 'there is no such account: it was never opened, or its binding has been ended');
}

export function requireValid({ status }: Account): void {
  if (status !== 'valid') throw unauthenticated('ACCOUNT_DEACTIVATED', 'the account is deactivated');
}

/** An account acts as its identity, with its binding's provenance. */
export function callerOf({ id, identityId, obtainedBy }: Bound, address: string | null): Caller {
  // The rows are not among the entities, so there is nothing to verify there: see `writeAs`.
  return { identityId, address, credential: { type: ACME_BINDING, id, obtainedBy, renewable: true, verify() {} } };
}

export function actorOf(caller: Caller, action: SelfAction): Actor {
  return actingAs(caller, () => ({ action }));
}

/** An account whose signature, status and permission for the request have been checked. */
export interface Signer {
  readonly account: Account;
  readonly identity: IdentityRecord;
  readonly caller: Caller;
  readonly action: SelfAction;
}

/** Runs a write for an account that, under the lock, is still valid, still has the same key and is still allowed. */
export function writeAs<T>(
  { write }: Core,
  { account, caller, action }: Signer,
  operation: (unit: UnitOfWork, identity: IdentityRecord) => T | Promise<T>,
  { replyWaits, ...options }: WriteOptions & Pick<Actor, 'replyWaits'> = {},
): Promise<T> {
  const checked = async (unit: UnitOfWork) => {
    const current = known(await findAccount(unit.tx, 'id', account.id));
    requireValid(current);
    if (current.fingerprint !== account.fingerprint) {
      throw unauthenticated('ACCOUNT_KEY_CHANGED', "the account's key has been changed");
    }
    return operation(unit, callingIdentity(unit.entities, caller));
  };
  return write({ ...actorOf(caller, action), replyWaits }, checked, options);
}

export function showAccount({ id, status, contact }: Pick<AccountRow, 'id' | 'status' | 'contact'>, urls: Urls) {
  return { status, contact, orders: urls.to('orders', id) };
}
