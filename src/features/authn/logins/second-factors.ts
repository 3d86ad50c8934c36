import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Caller } from '../../../core/callers/caller.js';
import type { Config } from '../../../core/config/config.js';
import { identities } from '../../../core/db/entity-tables.js';
import { obtainCredential } from '../../../core/delegation/credentials.js';
import { forbidden, Refusal, unauthenticated } from '../../../core/errors/refusal.js';
import type { CredentialKind } from '../../../core/lineage/credentials.js';
import type { AdminContext, Core } from '../../../core/plugin/core.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf, type View, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { Entities } from '../../../policy/model/entities.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../../policy/model/records.js';
import { identityResource } from '../../../policy/model/resources.js';
import { DEFAULT_ROLE } from '../../../policy/model/roles.js';
import { spendCode } from './one-time-codes.js';
import { passwords, secondFactors } from './tables.js';

export const SECOND_FACTOR = 'secondFactor';

/** A member who gets API actions from a document or a group counts as one who has them from a role. */
export function needsSecondFactor({ requireSecondFactor }: Config, view: View, person: IdentityRecord): boolean {
  if (!requireSecondFactor) return false;
  return person.role !== DEFAULT_ROLE || effectivePermissionsOf(view, person).possible !== 0n;
}

/** What a person's password has to come with. */
function demandOn(config: Config, entities: Entities, identityId: string) {
  const factor = secondFactors.in(entities).get(identityId);
  const person = entities.identities.get(identityId);
  return { factor, mustEnroll: !factor && !!person && needsSecondFactor(config, viewOf(entities), person) };
}

export interface FactorClaim {
  readonly code?: string | undefined;
  /** The factor whose code the caller's own login was made with. It stands in for another code. */
  readonly passedFactorId?: string | null | undefined;
}

/** Completes the proof of someone who has given their password. */
export async function addSecondFactor(core: Core, proved: Caller, claim: FactorClaim): Promise<Caller> {
  const { config, replica, lastUses, clock } = core;
  const { identityId, credential } = proved;
  const { factor, mustEnroll } = demandOn(config, replica.entities, identityId);
  if (factor && factor.version !== claim.passedFactorId) {
    const { sealed } = factor;
    if (sealed === null) {
      throw forbidden(
        'SECOND_FACTOR_WITHDRAWN',
        'your second factor was withdrawn; ask a manager for `certgate second-factor reset NAME`',
      );
    }
    if (!claim.code) throw unauthenticated('CODE_REQUIRED', 'give the code from your authenticator app too');
    await spendCode(core, { factor: { ...factor, sealed }, code: claim.code, passwordId: credential.id });
    lastUses.note(factor.version, clock(), proved.address);
  }
  const verify = (entities: Entities, now: number) => {
    credential.verify(entities, now);
    const demand = demandOn(config, entities, identityId);
    if (demand.factor?.version === factor?.version && demand.mustEnroll === mustEnroll) return;
    throw unauthenticated('SECOND_FACTOR_CHANGED', 'your second factor or your role has just changed; try again');
  };
  const secondFactor = { secondFactorId: factor?.version, mustEnrollSecondFactor: mustEnroll };
  return { ...proved, credential: { ...credential, ...secondFactor, verify } };
}

/** For a password that comes with every request, and so cannot come with a code that works once. */
export function onlyWithoutSecondFactor(config: Config, proved: Caller): Caller {
  const verify = (entities: Entities, now: number) => {
    proved.credential.verify(entities, now);
    const { factor, mustEnroll } = demandOn(config, entities, proved.identityId);
    if (!factor && !mustEnroll) return;
    throw unauthenticated(
      'PASSWORD_NOT_ENOUGH',
      'your password needs a second factor, which Basic cannot carry; log in, or use an access key',
    );
  };
  return { ...proved, credential: { ...proved.credential, verify } };
}

/** Without its factor a password lets someone in, so removing another's takes what obtaining a credential takes. */
export function requireCanRemoveFactor(unit: UnitOfWork, person: IdentityRecord): void {
  if (unit.caller?.identityId === person.id) {
    throw forbidden(
      'OWN_SECOND_FACTOR',
      'your own second factor goes only with a current code: use `certgate second-factor remove`, or ask another manager',
    );
  }
  unit.require('iam:SetPassword', identityResource(unit.entities, person.name));
  obtainCredential(unit, person);
}

/** A remedy must not leave a password working alone, and it cannot end the one in a directory. */
function remedyMayRemoveFactor(unit: UnitOfWork, identityId: string): boolean {
  const person = unit.current(identities, identityId);
  if (!person || person.state === 'REVOKED') return true;
  if (person.source !== LOCAL_SOURCE || unit.current(passwords, identityId)?.hash) return false;
  try {
    requireCanRemoveFactor(unit, person);
    return true;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

export const secondFactorKind: CredentialKind = {
  name: SECOND_FACTOR,
  listAction: 'iam:ListAccessKeys',
  sharesSecret: false,
  rows: () => ({
    from: sql`second_factors where sealed is not null`,
    id: 'version',
    identityId: 'id',
    // It lets nobody in by itself, so a promotion need not end it, whoever had a hand in it.
    obtainedBy: `'{}'`,
    expiresAt: 'null',
  }),
  end: (unit, credentials) =>
    credentials.flatMap(({ id: version, identityId }) => {
      const factor = unit.current(secondFactors, identityId);
      if (factor?.version !== version) return [];
      if (remedyMayRemoveFactor(unit, identityId)) unit.remove(secondFactors, identityId);
      else unit.put(secondFactors, { ...factor, version: randomUUID(), sealed: null });
      return version;
    }),
};

/** For `admin recover`. A withdrawn factor is no credential, so ending the admin's credentials leaves it. */
export function dropWithdrawnFactor(unit: UnitOfWork, { admin }: AdminContext): void {
  if (unit.current(secondFactors, admin.id)) unit.remove(secondFactors, admin.id);
}
