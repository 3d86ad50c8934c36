import { isDeepStrictEqual } from 'node:util';
import {
  type ActionSet,
  actionsIn,
  delegableUnder,
  type EffectivePermissions,
  EVERY_ACTION,
  effectivePermissionsOf,
  gained,
  type View,
  viewOf,
} from '../../policy/decide/effective-permissions.js';
import type { GroupRecord, IdentityRecord } from '../../policy/model/records.js';
import { BUILT_IN_ROLES, SUPER_ADMIN } from '../../policy/model/roles.js';
import { groups, identities, policies, roles } from '../db/entity-tables.js';
import { forbidden } from '../errors/refusal.js';
import { forEachPaced, WRITING } from '../writes/time-slices.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';

/** An identity whose API actions a write may change. */
export interface Affected {
  /** Undefined for a new identity. */
  readonly before: IdentityRecord | undefined;
  readonly after: IdentityRecord;
  readonly permissionsBefore: EffectivePermissions;
  readonly permissionsAfter: EffectivePermissions;
  readonly gains: ActionSet;
}

export function viewAfter(unit: UnitOfWork): View {
  return {
    role: (name) => BUILT_IN_ROLES.get(name) ?? unit.current(roles, name),
    group: (id) => unit.current(groups, id),
    policy: (id) => unit.current(policies, id),
  };
}

function actingIdentity({ caller, entities }: UnitOfWork): IdentityRecord | undefined {
  return caller && entities.identities.get(caller.identityId);
}

/** What the actor can pass on: what it was allowed before the write, without scope, condition or Deny. */
export function passable(unit: UnitOfWork): ActionSet {
  if (unit.actor.type === 'system') return EVERY_ACTION;
  const identity = actingIdentity(unit);
  if (!identity) return 0n;
  const sessionPolicy = unit.caller?.credential.sessionPolicy;
  const { delegable } = effectivePermissionsOf(viewOf(unit.entities), identity);
  return sessionPolicy ? delegable & delegableUnder(sessionPolicy) : delegable;
}

/** Credentials that a session policy has narrowed do not count. */
export function actsAsSuperAdmin(unit: UnitOfWork): boolean {
  if (unit.actor.type === 'system') return true;
  return actingIdentity(unit)?.role === SUPER_ADMIN && passable(unit) === EVERY_ACTION;
}

/** Refuses a change to the caller's own role, groups, attributes, DNS names or IP addresses, unless it is a super_admin. */
export function refuseOwnChange(unit: UnitOfWork, changed: IdentityRecord): void {
  if (changed.id !== unit.caller?.identityId || actsAsSuperAdmin(unit)) return;
  throw forbidden(
    'SUPER_ADMIN_ONLY',
    'only a super_admin changes their own role, groups, attributes, DNS names or IP addresses',
  );
}

export function nameActions(set: ActionSet): string {
  const names = actionsIn(set);
  return names.length > 4 ? `${names.slice(0, 3).join(', ')} and ${names.length - 3} more` : names.join(', ');
}

/** Refuses unless the actor can pass on all of `actions`. */
export function requireCanGive(unit: UnitOfWork, actions: ActionSet, receiver: string): void {
  const lacking = actions === 0n ? 0n : actions & ~passable(unit);
  if (lacking === 0n) return;
  throw forbidden('ESCALATION', `this would give ${receiver} what you cannot pass on: ${nameActions(lacking)}`);
}

/** Whether the things that a condition can read of an identity differ. */
export function factsDiffer(before: IdentityRecord, after: IdentityRecord): boolean {
  return (
    before.role !== after.role ||
    (before.groupIds !== after.groupIds && !isDeepStrictEqual(new Set(before.groupIds), new Set(after.groupIds))) ||
    !isDeepStrictEqual(before.attributes, after.attributes)
  );
}

/** The groups that a write changes, themselves or through an attached document, as it leaves them. */
export function affectedGroups(unit: UnitOfWork): GroupRecord[] {
  const ids = [
    ...unit.changes(groups),
    ...unit.changes(policies).flatMap(({ id }) => unit.entities.groups.findAll('policy', id)),
  ].map(({ id }) => id);
  return [...new Set(ids)].flatMap((id) => unit.current(groups, id) ?? []);
}

export async function affectedIdentities(unit: UnitOfWork): Promise<Affected[]> {
  const table = unit.entities.identities;
  const ids = new Set(unit.changes(identities).map(({ id }) => id));
  const reached = [
    ...unit.changes(roles).map(({ id }) => table.each('role', id)),
    ...unit.changes(policies).map(({ id }) => table.each('policy', id)),
    ...affectedGroups(unit).map(({ id }) => table.each('group', id)),
  ];
  const staged = new Set(ids);
  for (const some of reached) await forEachPaced(WRITING, some, ({ id }) => ids.add(id));

  const [was, is] = [viewOf(unit.entities), viewAfter(unit)];
  // A fleet is many identities of a few shapes.
  const byShape = new Map<string, Pick<Affected, 'permissionsBefore' | 'permissionsAfter' | 'gains'>>();
  const shapeOf = (identity?: IdentityRecord) => `${identity?.role}/${identity?.groupIds}/${identity?.policyIds}`;
  const affected: Affected[] = [];
  await forEachPaced(WRITING, ids, (id) => {
    const before = table.get(id);
    const after = staged.has(id) ? unit.current(identities, id) : before;
    // Revocation is final, so nothing that reaches a revoked identity gives it anything.
    if (!after || (before?.state === 'REVOKED' && after.state === 'REVOKED')) return;
    const factsChanged = before !== undefined && before !== after && factsDiffer(before, after);
    const shape = `${shapeOf(before)} ${shapeOf(after)} ${factsChanged}`;
    let powers = byShape.get(shape);
    if (!powers) {
      const permissionsBefore = effectivePermissionsOf(was, before ?? {});
      const permissionsAfter = effectivePermissionsOf(is, after);
      powers = {
        permissionsBefore,
        permissionsAfter,
        gains: gained(permissionsBefore, permissionsAfter, factsChanged),
      };
      byShape.set(shape, powers);
    }
    affected.push({ before, after, ...powers });
  });
  return affected;
}
