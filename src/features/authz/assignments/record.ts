import { sql } from 'kysely';
import type { Assignment } from '../../../api/assignments.js';
import { insertRows, type Row, rowsOf } from '../../../core/db/bulk.js';
import { grants, groups, identities } from '../../../core/db/entity-tables.js';
import type { UnitOfWork, WriteRule } from '../../../core/writes/unit-of-work.js';
import type { GrantRecord, IdentityRecord } from '../../../policy/model/records.js';
import { DEFAULT_ROLE } from '../../../policy/model/roles.js';

/** Something that an identity or a group was given. */
interface Given {
  readonly kind: Assignment['type'];
  readonly subjectId: string;
  readonly objectId: string;
}

export interface AssignmentRow extends Given {
  readonly giverId: string;
  readonly givenAt: Date;
}

const insertAssignments = (rows: readonly Row[]) =>
  sql`${insertRows('assignments', rows)} on conflict (subject_id, kind, object_id, giver_id) do update set given_at = excluded.given_at`;

const deleteAssignments = (rows: readonly Row[]) => sql`
  delete from assignments using ${rowsOf('assignments', rows)} gone
  where (assignments.subject_id, assignments.kind, assignments.object_id) = (gone.subject_id, gone.kind, gone.object_id)`;

/** For a giver other than the write's caller, such as the first of two approvers. */
export function recordGiver(unit: UnitOfWork, given: Given, giverId: string): void {
  unit.append(insertAssignments, { ...given, giverId, givenAt: new Date(unit.now) });
}

function give(unit: UnitOfWork, given: Given): void {
  if (unit.caller) recordGiver(unit, given, unit.caller.identityId);
}

function compare(
  unit: UnitOfWork,
  kind: Given['kind'],
  subjectId: string,
  had: readonly string[],
  has: readonly string[],
) {
  for (const objectId of has) if (!had.includes(objectId)) give(unit, { kind, subjectId, objectId });
  for (const objectId of had)
    if (!has.includes(objectId)) unit.append(deleteAssignments, { kind, subjectId, objectId });
}

const rolesOf = (identity?: IdentityRecord) => (identity && identity.role !== DEFAULT_ROLE ? [identity.role] : []);

/** What a source added is the source's, until a manager adds it too. */
const groupsByHand = (identity?: IdentityRecord) =>
  identity?.groupIds.filter((id) => !identity.sourceGroupIds.includes(id)) ?? [];

function widens(before: GrantRecord, after: GrantRecord): boolean {
  const lastsLonger = (after.expiresAt ?? Number.POSITIVE_INFINITY) > (before.expiresAt ?? Number.POSITIVE_INFINITY);
  return lastsLonger || after.permissions.some((permission) => !before.permissions.includes(permission));
}

/** Records who gave each grant, membership, role and document, whichever route did. Widening a grant is giving it too. */
export const recordAssignments: WriteRule = (unit) => {
  for (const { id, before, after } of unit.changes(identities)) {
    compare(unit, 'role', id, rolesOf(before), rolesOf(after));
    compare(unit, 'membership', id, groupsByHand(before), groupsByHand(after));
    compare(unit, 'policy', id, before?.policyIds ?? [], after?.policyIds ?? []);
  }
  for (const { id, before, after } of unit.changes(groups)) {
    compare(unit, 'policy', id, before?.policyIds ?? [], after?.policyIds ?? []);
  }
  for (const { id: objectId, before, after } of unit.changes(grants)) {
    if (after && (!before || widens(before, after)))
      give(unit, { kind: 'grant', subjectId: after.subjectId, objectId });
    if (before && !after) unit.append(deleteAssignments, { kind: 'grant', subjectId: before.subjectId, objectId });
  }
};
