import { identities } from '../../../core/db/entity-tables.js';
import { obtainCredential, requireCanManage } from '../../../core/delegation/credentials.js';
import { actsAsSuperAdmin, refuseOwnChange, requireCanGive } from '../../../core/delegation/powers.js';
import { requireNotDeniedOnAnyIdentity } from '../../../core/delegation/restrictions.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import { effectivePermissionsOf, type Holder, viewOf } from '../../../policy/decide/effective-permissions.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import { groupResource, identityResource } from '../../../policy/model/resources.js';
import { callingIdentity } from '../../registry/identities/lookup.js';
import { groupIdsIn } from './mapping.js';
import { peopleOf } from './people.js';
import { type SourceRecord, sourceRecords } from './tables.js';

// A source writes with no limit, so the delegation rules are applied to whoever tells it what to do.

function requireCanMap(unit: UnitOfWork, given: Holder, receiver: string): void {
  const { possible, hasEveryAction } = effectivePermissionsOf(viewOf(unit.entities), given);
  requireCanGive(unit, possible, receiver);
  if (hasEveryAction) throw forbidden('SUPER_ADMIN_ONLY', `only a super_admin gives ${receiver} every action`);
}

/** The source decides who its people are, and what they are called. */
function requireOnEveryone(unit: UnitOfWork, action: ApiAction, resource?: string): void {
  unit.require(action, resource);
  requireNotDeniedOnAnyIdentity(unit, action);
}

function requireMayMap(unit: UnitOfWork, { id, settings }: SourceRecord): void {
  const { entities } = unit;
  const { groupMappings, attributeMappings, autoApprove } = settings;
  requireOnEveryone(unit, 'iam:CreateIdentity');
  if (autoApprove) requireOnEveryone(unit, 'iam:ApproveIdentity');
  if (Object.keys(attributeMappings).length > 0) requireOnEveryone(unit, 'iam:UpdateIdentity');
  for (const mapping of groupMappings) {
    const { group, role } = mapping;
    if (group !== undefined) requireOnEveryone(unit, 'iam:AddGroupMember', groupResource(entities, group));
    if (role !== undefined) requireOnEveryone(unit, 'iam:UpdateIdentity');
    requireCanMap(unit, { role, groupIds: groupIdsIn(entities, [mapping]) }, `the people of "${id}"`);
  }
}

/**
 * Refuses unless the caller could do by hand all that the source will, and could have a credential for each of its
 * people, since its settings decide who they are. Gives the source's `obtainedBy`.
 */
export function requireMaySpeakFor(unit: UnitOfWork, source: SourceRecord, old: SourceRecord | undefined): string[] {
  const { caller, entities } = unit;
  if (!caller) return [];
  const self = callingIdentity(entities, caller);
  const { obtainedBy } = obtainCredential(unit, self);
  if (actsAsSuperAdmin(unit)) return [];
  if (self.source === source.id) throw forbidden('SUPER_ADMIN_ONLY', 'only a super_admin changes their own source');
  requireMayMap(unit, source);
  // Dropping a mapping takes away what it gave, which may be a Deny.
  if (old) requireMayMap(unit, old);
  for (const person of peopleOf(entities, source)) {
    unit.require('iam:IssueCertificate', identityResource(entities, person.name));
    obtainCredential(unit, person);
  }
  return [...new Set([...obtainedBy, self.id])];
}

/** Refuses unless the caller could suspend each of the source's people. */
export function requireMayShutOut(unit: UnitOfWork, source: SourceRecord): void {
  if (actsAsSuperAdmin(unit)) return;
  for (const person of peopleOf(unit.entities, source)) {
    unit.require('iam:SuspendIdentity', identityResource(unit.entities, person.name));
    requireCanManage(unit, person);
  }
}

/**
 * Two changes give nothing now and much later: making one's own what a source gave, which it then cannot take back,
 * and leaving a role to the mappings again.
 */
export const guardHandOvers: WriteRule = (unit) => {
  for (const { before, after } of unit.changes(identities)) {
    const source = before && sourceRecords.in(unit.entities).get(before.source);
    if (!source || !after || unit.actor.type === 'system') continue;
    const groupIds = before.sourceGroupIds.filter(
      (id) => after.groupIds.includes(id) && !after.sourceGroupIds.includes(id),
    );
    const given: Holder[] = groupIds.length > 0 ? [{ groupIds }] : [];
    if (after.roleSetByHand && !before.roleSetByHand) given.push({ role: after.role });
    if (before.roleSetByHand && !after.roleSetByHand)
      given.push({}, ...source.settings.groupMappings.map(({ role }) => ({ role })));
    if (given.length === 0 || actsAsSuperAdmin(unit)) continue;
    refuseOwnChange(unit, after);
    for (const holder of given) requireCanMap(unit, holder, `"${after.name}"`);
  }
};
