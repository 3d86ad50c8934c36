import { sql } from 'kysely';
import type { Assignment, assignmentEndpoints } from '../../../api/assignments.js';
import type { QueryOf } from '../../../api/endpoint.js';
import { type Page, showTime } from '../../../api/fields.js';
import { isAllowed } from '../../../core/callers/authorize.js';
import type { Caller } from '../../../core/callers/caller.js';
import { Visibility } from '../../../core/callers/visibility.js';
import { decodeCursor, readShown, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { forEachInSlices } from '../../../core/writes/time-slices.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { ApiAction } from '../../../policy/model/actions.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { GrantRecord, IdentityRecord } from '../../../policy/model/records.js';
import { grantSubjectResource, groupResource, identityResource } from '../../../policy/model/resources.js';
import { openedBy, showGrant } from '../grants/grants.js';
import type { AssignmentRow } from './record.js';

interface Reader {
  readonly entities: Entities;
  readonly caller: Caller | undefined;
  readonly now: number;
}

const may = ({ entities, caller, now }: Reader, action: ApiAction, resource: string) =>
  !caller || isAllowed(entities, caller, { action, resource }, now);

/** The receiver, if it can still use what it was given and the reader may see it. */
function receiverOf(reader: Reader, subjectId: string): Assignment['subject'] | undefined {
  const { entities, caller } = reader;
  const group = entities.groups.get(subjectId);
  if (group)
    return may(reader, 'iam:GetGroup', groupResource(entities, group.name)) ? { group: group.name } : undefined;
  const identity = entities.identities.get(subjectId);
  if (!identity || identity.state === 'REVOKED') return undefined;
  const visible =
    identity.id === caller?.identityId || may(reader, 'iam:GetIdentity', identityResource(entities, identity.name));
  return visible ? { identity: identity.name } : undefined;
}

/** As when the grant itself is read, a Deny on its subject hides it. */
function hidesSubject({ entities, caller, now }: Reader, grant: GrantRecord): boolean {
  const unbarred =
    caller && new Visibility(entities, caller, now).unbarred('iam:GetAccessPolicy', 'iam:ListAccessPolicies');
  return unbarred?.(grantSubjectResource(entities, grant)) === false;
}

function describeGrant(reader: Reader, id: string) {
  const { entities, caller, now } = reader;
  const grant = entities.grants.get(id);
  if (!grant || (grant.expiresAt !== null && grant.expiresAt <= now)) return undefined;
  const { scope, target, permissions } = showGrant(entities, grant);
  const visible =
    grant.subjectId === caller?.identityId ||
    (may(reader, 'iam:GetAccessPolicy', openedBy(entities, { scope, target })) && !hidesSubject(reader, grant));
  const where = { system: 'every volume', volumegroup: `the volume group ${target}`, volume: `the volume ${target}` }[
    scope
  ];
  return visible ? { name: id, description: `${permissions.join(', ')} on ${where}` } : undefined;
}

function describe(reader: Reader, { kind, objectId }: AssignmentRow) {
  const named = (name: string | undefined, what: string) =>
    name === undefined ? name : { name, description: `${what} ${name}` };
  if (kind === 'grant') return describeGrant(reader, objectId);
  if (kind === 'role') return named(objectId, 'the role');
  if (kind === 'policy') return named(reader.entities.policies.get(objectId)?.name, 'the policy document');
  return named(reader.entities.groups.get(objectId)?.name, 'membership of the group');
}

/** Undefined if it is no longer in force, or the reader may not see it. */
function show(reader: Reader, row: AssignmentRow): Assignment | undefined {
  const subject = receiverOf(reader, row.subjectId);
  const given = subject && describe(reader, row);
  if (!subject || !given) return undefined;
  const givenBy = reader.entities.identities.get(row.giverId)?.name ?? row.giverId;
  return { type: row.kind, subject, ...given, givenBy, givenAt: showTime(Number(row.givenAt)) };
}

export async function assignmentsGivenBy(unit: UnitOfWork, giver: IdentityRecord, since = 0): Promise<Assignment[]> {
  const { rows } = await sql<AssignmentRow>`
    select * from assignments where giver_id = ${giver.id} and subject_id <> giver_id and given_at >= ${new Date(since)}
    order by given_at, subject_id, kind, object_id
  `.execute(unit.tx);
  const shown: Assignment[] = [];
  await forEachInSlices('assignments', rows, (row) => shown.push(...[show(unit, row) ?? []].flat()));
  return shown;
}

const keyOf = ({ subjectId, kind, objectId, giverId }: AssignmentRow) => [subjectId, kind, objectId, giverId];

export async function listAssignments(
  db: Db,
  reader: Reader,
  identity: IdentityRecord,
  { direction, limit, cursor }: QueryOf<typeof assignmentEndpoints.listAssignments>,
): Promise<Page<Assignment>> {
  const side = sql.ref(direction === 'given' ? 'giver_id' : 'subject_id');
  const start = cursor === undefined ? ['', '', '', ''] : decodeCursor(cursor, 4);
  const shown = { visible: (row: AssignmentRow) => show(reader, row) !== undefined, narrow: async () => undefined };
  const rows = await readShown<AssignmentRow>(limit, shown, async ({ count, last }) => {
    const { rows } = await sql<AssignmentRow>`
      select * from assignments
      where ${side} = ${identity.id} and (subject_id, kind, object_id, giver_id) > (${sql.join(last ? keyOf(last) : start)})
      order by subject_id, kind, object_id, giver_id limit ${count}
    `.execute(db);
    return rows;
  });
  const { items, nextCursor } = toPage(rows, limit, keyOf, (row) => show(reader, row) ?? []);
  return { items: items.flat(), nextCursor };
}
