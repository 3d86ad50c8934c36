import { isDeepStrictEqual } from 'node:util';
import { effectivePermissionsOf, gained, viewOf } from '../../policy/decide/effective-permissions.js';
import { hostsOf } from '../../policy/model/hosts.js';
import { type IdentityRecord, LOCAL_SOURCE } from '../../policy/model/records.js';
import { SUPER_ADMIN } from '../../policy/model/roles.js';
import { grants, identities, roles } from '../db/entity-tables.js';
import { conflict, forbidden } from '../errors/refusal.js';
import type { CredentialKind } from '../lineage/credentials.js';
import { forEachPaced, WRITING } from '../writes/time-slices.js';
import type { UnitOfWork, WriteRule } from '../writes/unit-of-work.js';
import { applyCredentialRules } from './credential-rules.js';
import { requireCanManage } from './credentials.js';
import { judgeSharedHostNames } from './host-names.js';
import {
  type Affected,
  actsAsSuperAdmin,
  affectedGroups,
  affectedIdentities,
  factsDiffer,
  refuseOwnChange,
  requireCanGive,
  viewAfter,
} from './powers.js';
import { refuseLiftingSelfDenies } from './self-denies.js';
import { goesWithItsTarget, refuseDeniedTouches } from './touches.js';
import { judgeVolumeMoves } from './volume-moves.js';

/** Groups and roles count as receivers even while nobody has them: a token or a source may hand them out later. */
function refuseEscalation(unit: UnitOfWork, affected: readonly Affected[]): void {
  const [was, is] = [viewOf(unit.entities), viewAfter(unit)];
  for (const { id } of unit.changes(roles)) {
    const gains = gained(effectivePermissionsOf(was, { role: id }), effectivePermissionsOf(is, { role: id }), false);
    requireCanGive(unit, gains, `the role "${id}"`);
  }
  for (const group of affectedGroups(unit)) {
    const gains = gained(
      effectivePermissionsOf(was, was.group(group.id) ?? {}),
      effectivePermissionsOf(is, group),
      false,
    );
    requireCanGive(unit, gains, `the group "${group.name}"`);
  }
  for (const { before, after, gains } of affected) {
    requireCanGive(unit, gains, `"${after.name}"`);
    // A super_admin has powers that no action stands for, so holding every action is not enough to make one.
    if (after.role === SUPER_ADMIN && before?.role !== SUPER_ADMIN && !actsAsSuperAdmin(unit)) {
      throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin makes another');
    }
  }
}

/** A Deny or a scope holds for all that a write touches, and not only for the target that its route names. */
async function upholdRestrictions(unit: UnitOfWork, affected: readonly Affected[]): Promise<void> {
  refuseLiftingSelfDenies(unit, affected);
  judgeSharedHostNames(unit);
  await refuseDeniedTouches(unit);
  await judgeVolumeMoves(unit);
}

async function protectThePowerful(unit: UnitOfWork, affected: readonly Affected[]): Promise<void> {
  await forEachPaced(WRITING, unit.changes(grants), ({ before, after }) => {
    const grant = after ?? before;
    const subject = grant && unit.entities.identities.get(grant.subjectId);
    if (subject && !goesWithItsTarget(unit, grant)) requireCanManage(unit, subject);
  });
  await forEachPaced(WRITING, unit.changes(identities), ({ before, after }) => {
    if (!before) return;
    requireCanManage(unit, before);
    const changed = after && (factsDiffer(before, after) || !isDeepStrictEqual(hostsOf(before), hostsOf(after)));
    if (changed) refuseOwnChange(unit, before);
  });
  for (const { before, permissionsBefore, permissionsAfter } of affected) {
    if (
      before &&
      permissionsBefore.hasEveryAction &&
      (permissionsBefore.delegable & ~permissionsAfter.delegable) !== 0n
    )
      requireCanManage(unit, before);
  }
}

function keepASuperAdmin(unit: UnitOfWork): void {
  const counts = (identity: IdentityRecord | undefined) =>
    identity?.role === SUPER_ADMIN && identity.state === 'ACTIVE' && identity.source === LOCAL_SOURCE;
  const changes = unit.changes(identities);
  if (!changes.some(({ before, after }) => counts(before) && !counts(after))) return;
  const candidates = [...unit.entities.identities.findAll('role', SUPER_ADMIN), ...changes];
  if (candidates.some(({ id }) => counts(unit.current(identities, id)))) return;
  throw conflict('LAST_SUPER_ADMIN', 'one ACTIVE local super_admin must remain; make another first');
}

/**
 * The delegation rules. They judge what a write does rather than which route made it, by comparing the entities before
 * and after, so no route can forget them.
 */
export function delegationRules(kinds: readonly CredentialKind[]): WriteRule {
  return async (unit) => {
    const affected = await affectedIdentities(unit);
    refuseEscalation(unit, affected);
    await protectThePowerful(unit, affected);
    await upholdRestrictions(unit, affected);
    keepASuperAdmin(unit);
    await applyCredentialRules(unit, kinds, affected);
  };
}
