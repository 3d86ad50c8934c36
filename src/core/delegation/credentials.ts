import {
  type EffectivePermissions,
  effectivePermissionsOf,
  type View,
  viewOf,
} from '../../policy/decide/effective-permissions.js';
import type { IdentityRecord, Provenance } from '../../policy/model/records.js';
import { SUPER_ADMIN } from '../../policy/model/roles.js';
import { identities } from '../db/entity-tables.js';
import { forbidden } from '../errors/refusal.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import { actsAsSuperAdmin, nameActions, passable, viewAfter } from './powers.js';

/** For a credential that nobody but its own identity had a hand in. */
export const OWN: Provenance = { obtainedBy: [], renewable: true };

export function canManage(unit: UnitOfWork, identity: IdentityRecord): boolean {
  return !effectivePermissionsOf(viewOf(unit.entities), identity).hasEveryAction || actsAsSuperAdmin(unit);
}

/**
 * Refuses unless the actor may change things about this identity. Call it where the identity's record stays as it is.
 */
export function requireCanManage(unit: UnitOfWork, identity: IdentityRecord): void {
  if (canManage(unit, identity)) return;
  throw forbidden('SUPER_ADMIN_ONLY', `"${identity.name}" holds every action, so only a super_admin may change it`);
}

/** Refuses unless the actor may have a lasting credential for this identity, and gives what that must record. */
export function obtainCredential(unit: UnitOfWork, identity: IdentityRecord): Provenance {
  const { caller } = unit;
  if (unit.actor.type === 'system') return OWN;
  if (caller?.credential.temporary) {
    throw forbidden('TEMPORARY_CREDENTIALS', 'temporary credentials cannot create a credential that outlives them');
  }
  if (caller?.identityId === identity.id) {
    return { obtainedBy: caller.credential.obtainedBy, renewable: caller.credential.renewable };
  }
  const lacking = effectivePermissionsOf(viewAfter(unit), identity).possible & ~passable(unit);
  if (lacking !== 0n) {
    throw forbidden('ESCALATION', `"${identity.name}" holds what you cannot pass on: ${nameActions(lacking)}`);
  }
  requireCanManage(unit, identity);
  const hands = caller ? [...caller.credential.obtainedBy, caller.identityId] : [];
  return { obtainedBy: [...new Set(hands)].filter((id) => id !== identity.id), renewable: true };
}

/** Whether `obtainer` has the powers that a credential for an identity with these effective permissions takes. */
export function couldObtain(
  view: View,
  obtainer: IdentityRecord | undefined,
  permissions: EffectivePermissions,
): boolean {
  if (!obtainer || obtainer.state === 'REVOKED') return permissions.possible === 0n;
  if (permissions.hasEveryAction) return obtainer.role === SUPER_ADMIN;
  return (permissions.possible & ~effectivePermissionsOf(view, obtainer).delegable) === 0n;
}

/** Whether everyone who had a hand in a credential could obtain it for an identity with these effective permissions. */
export function couldBeObtained(
  unit: UnitOfWork,
  obtainedBy: readonly string[],
  permissions: EffectivePermissions,
): boolean {
  return obtainedBy.every((id) => couldObtain(viewAfter(unit), unit.current(identities, id), permissions));
}
