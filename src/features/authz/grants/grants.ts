import { randomUUID } from 'node:crypto';
import type { AccessPolicy, accessPolicyEndpoints } from '../../../api/access-policies.js';
import type { BodyOf } from '../../../api/endpoint.js';
import { showTime } from '../../../api/fields.js';
import { grants, groups, identities, volumeGroups, volumes } from '../../../core/db/entity-tables.js';
import type { ReplicatedTable } from '../../../core/db/replicated-table.js';
import { widens } from '../../../core/delegation/touches.js';
import { found, invalid } from '../../../core/errors/refusal.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { GrantRecord, Scope } from '../../../policy/model/records.js';
import { ANY_RESOURCE, volumeGroupResource } from '../../../policy/model/resources.js';
import { groupNamed } from '../../registry/groups/groups.js';
import { identityNamed, unrevoked } from '../../registry/identities/lookup.js';
import { volumeGroupNamed } from '../../registry/volumes/volume-groups.js';
import { onVolume, volumeNamed } from '../../registry/volumes/volumes.js';

type Api = typeof accessPolicyEndpoints;

export function grantWithId(entities: Entities, id: string): GrantRecord {
  return found(entities.grants.get(id), 'access policy', id);
}

export function showGrant(entities: Entities, grant: GrantRecord): AccessPolicy {
  const { id, name, scope, subjectId, targetId } = grant;
  const targets = scope === 'volume' ? entities.volumes : entities.volumeGroups;
  return {
    id,
    name,
    subject:
      grant.subjectType === 'identity'
        ? { identity: entities.identities.get(subjectId)?.name ?? subjectId }
        : { group: entities.groups.get(subjectId)?.name ?? subjectId },
    scope,
    target: targetId && (targets.get(targetId)?.name ?? targetId),
    permissions: [...grant.permissions],
    expiresAt: showTime(grant.expiresAt),
    createdAt: showTime(grant.createdAt),
    requestId: grant.requestId ?? undefined,
  };
}

/**
 * An action on an AccessPolicy is one on what it opens, so a document can let someone grant within one volume group.
 */
export function openedBy(
  entities: Entities,
  { scope, target }: { scope: Scope; target?: string | null | undefined },
): string {
  if (scope === 'system' || !target) return ANY_RESOURCE;
  return scope === 'volume' ? onVolume(entities, { params: { name: target } }) : volumeGroupResource(target);
}

/** The name of the target, which is given at every scope but the system's. */
export function targetAt(scope: Scope, target: string | null | undefined): string | null {
  if (scope === 'system' && target) throw invalid('INVALID_REQUEST', 'target: there is none at system scope');
  if (scope === 'system') return null;
  if (!target) throw invalid('INVALID_REQUEST', `target: is required at ${scope} scope`);
  return target;
}

function targetIdOf(entities: Entities, scope: Scope, given: string | null | undefined): string | null {
  const target = targetAt(scope, given);
  return target && (scope === 'volume' ? volumeNamed : volumeGroupNamed)(entities, target).id;
}

function inFuture(unit: UnitOfWork, expiresAt: number | null): number | null {
  if (expiresAt !== null && expiresAt <= unit.now) throw invalid('INVALID_REQUEST', 'expiresAt: lies in the past');
  return expiresAt;
}

function record(unit: UnitOfWork, action: string, grant: GrantRecord): GrantRecord {
  const { id, createdAt: _, ...details } = showGrant(unit.entities, grant);
  unit.audit(action, `accesspolicy:${id}`, details);
  return grant;
}

export function createGrant(
  unit: UnitOfWork,
  fields: BodyOf<Api['createAccessPolicy']>,
  requestId: string | null = null,
): GrantRecord {
  const { entities } = unit;
  const { name = null, subject, scope, target, permissions, expiresAt = null } = fields;
  const grant = unit.put<GrantRecord>(grants, {
    id: randomUUID(),
    name,
    scope,
    expiresAt: inFuture(unit, expiresAt),
    targetId: targetIdOf(entities, scope, target),
    ...('identity' in subject
      ? { subjectType: 'identity', subjectId: unrevoked(identityNamed(entities, subject.identity)).id }
      : { subjectType: 'group', subjectId: groupNamed(entities, subject.group).id }),
    permissions,
    requestId,
    createdAt: unit.now,
  });
  return record(unit, 'iam:CreateAccessPolicy', grant);
}

export function updateGrant(unit: UnitOfWork, id: string, patch: BodyOf<Api['updateAccessPolicy']>): GrantRecord {
  const grant = grantWithId(unit.entities, id);
  const { name = grant.name, permissions = grant.permissions } = patch;
  const expiresAt = patch.expiresAt === undefined ? grant.expiresAt : inFuture(unit, patch.expiresAt);
  const changed = { ...grant, name, permissions, expiresAt };
  // The request's approvers did not agree to more.
  const updated = unit.put(grants, widens(grant, changed) ? { ...changed, requestId: null } : changed);
  return record(unit, 'iam:UpdateAccessPolicy', updated);
}

export function deleteGrant(unit: UnitOfWork, id: string): void {
  unit.remove(grants, record(unit, 'iam:DeleteAccessPolicy', grantWithId(unit.entities, id)).id);
}

/** An AccessPolicy goes with its subject and with its target, and when its subject's name passes to another. */
export const dropOrphanedGrants: WriteRule = (unit) => {
  const deleted = (...replicatedTables: ReplicatedTable[]) =>
    replicatedTables.flatMap((table) => unit.changes(table).flatMap(({ id, after }) => (after ? [] : id)));
  const table = unit.entities.grants;
  const superseded = unit.changes(identities).flatMap(({ id, after }) => (after?.superseded ? id : []));
  const orphans = [
    ...[...deleted(identities, groups), ...superseded].flatMap((id) => table.heldBy(id)),
    ...deleted(volumes, volumeGroups).flatMap((id) => [...table.on(id).values()].flat()),
  ];
  for (const id of new Set(orphans.map((grant) => grant.id))) deleteGrant(unit, id);
};
