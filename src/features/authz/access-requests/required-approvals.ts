import { sql } from 'kysely';
import { volumeGroups, volumes } from '../../../core/db/entity-tables.js';
import { lastGroupsOfReusedNames } from '../../../core/delegation/deleted-volumes.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { forbidden } from '../../../core/errors/refusal.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { VolumeGroupRecord } from '../../../policy/model/records.js';
import { inState, type RequestRow } from './store.js';

const demandOf = (group: VolumeGroupRecord | undefined) => group?.requiredApprovals ?? 1;

/** What a target demands now. A request for every volume reaches into every group, so the strictest counts. */
export function demandOn(entities: Entities, { scope, target }: Pick<RequestRow, 'scope' | 'target'>): number {
  if (target === null) return [...entities.volumeGroups.values()].reduce((most, g) => Math.max(most, demandOf(g)), 1);
  if (scope === 'volumegroup') return demandOf(entities.volumeGroups.find('name', target));
  return demandOf(entities.volumeGroups.get(entities.volumes.find('name', target)?.volumeGroupId ?? ''));
}

export function approvalsRequiredOf(entities: Entities, request: RequestRow): number {
  return Math.max(request.requiredApprovals, demandOn(entities, request));
}

/** Whether the write lowers a demand, or takes a volume out from under one by a move or by using its name again. */
async function lowersDemand(unit: UnitOfWork): Promise<boolean> {
  const { entities } = unit;
  if (unit.changes(volumeGroups).some(({ before, after }) => demandOf(after) < demandOf(before))) return true;
  if (unit.changes(volumes).length === 0) return false;
  const lastGroups = await lastGroupsOfReusedNames(unit);
  return unit.changes(volumes).some(({ before, after }) => {
    if (!after) return false;
    const from = before
      ? entities.volumeGroups.get(before.volumeGroupId)
      : entities.volumeGroups.find('name', lastGroups.get(after.name) ?? '');
    return demandOf(unit.current(volumeGroups, after.volumeGroupId)) < demandOf(from);
  });
}

async function pinDemandOnWaitingRequests({ tx, entities, now }: UnitOfWork): Promise<void> {
  const waiting = await tx.selectFrom('accessRequests').selectAll().where(inState('PENDING', now)).execute();
  const stricter = waiting.filter((request) => demandOn(entities, request) > request.requiredApprovals);
  const ids = stricter.map(({ id }) => id);
  await sql`update access_requests set required_approvals = 2 where id = any(${ids})`.execute(tx);
}

/** One approver must not be able to dispense with the other, so only a super_admin can, and only for later requests. */
export const upholdRequiredApprovals: WriteRule = async (unit) => {
  if (!(await lowersDemand(unit))) return;
  if (!actsAsSuperAdmin(unit)) {
    throw forbidden(
      'SUPER_ADMIN_ONLY',
      'this volume group demands two approvers, so only a super_admin lowers that, deletes the group, ' +
        'or moves one of its volumes to a group that demands one',
    );
  }
  await pinDemandOnWaitingRequests(unit);
};
