import { sql } from 'kysely';
import type { CredentialKindName } from '../../api/credentials.js';
import { type Row, rowsOf } from '../db/bulk.js';
import type { Db } from '../db/tables.js';
import type { UnitOfWork } from '../writes/unit-of-work.js';
import type { LineageNode } from './graph.js';

// Lineage is kept in PostgreSQL alone. No check reads it, so it costs no memory however often credentials are renewed.

export interface NewCredential {
  readonly kind: CredentialKindName;
  readonly id: string;
  readonly identityId: string;
  /** As its own record has it. The caller, and all who had a hand in a parent, are added. */
  readonly obtainedBy: readonly string[];
  /** A credential that it rests on besides the caller's, such as the old password when one is changed. */
  readonly secondParentId?: string | null | undefined;
}

/** Inherits in the statement, so that writes which share a commit need no query of their own. */
const insertLineage = (rows: readonly Row[]) => sql`
  insert into lineage (
    id, kind, identity_id, maker_id, parent_id, second_parent_id, obtained_by, approved_temporarily, created_at
  )
  select made.id, made.kind, made.identity_id, made.maker_id, first.id, made.second_parent_id,
    array(
      select hand from unnest(
        first.obtained_by || second.obtained_by || made.obtained_by || array[made.maker_id, second.identity_id]
      ) with ordinality hands (hand, place)
      where hand <> made.identity_id group by hand order by min(place)
    ),
    made.approved_temporarily or coalesce(first.approved_temporarily and first.identity_id = made.identity_id, false),
    made.created_at
  from ${rowsOf('lineage', rows)} made
  left join lineage first on first.id = made.parent_id
  left join lineage second on second.id = made.second_parent_id`;

/** Records that the actor obtained a credential in this write. Whatever yields a credential calls this. */
export function recordLineage(unit: UnitOfWork, { secondParentId = null, ...credential }: NewCredential): void {
  const { caller } = unit;
  const { kind, id, identityId, obtainedBy } = credential;
  unit.append(insertLineage, {
    id,
    kind,
    identityId,
    makerId: caller?.identityId ?? null,
    parentId: caller?.credential.id ?? null,
    secondParentId,
    obtainedBy,
    // Approving an enrolment is the one way in which temporary credentials lead to a lasting one.
    approvedTemporarily: kind === 'certificate' && caller?.credential.temporary === true,
    createdAt: new Date(unit.now),
  });
}

/**
 * The credentials of these identities and those that they had a hand in. That covers every descendant of theirs, since
 * each credential names all the identities of its ancestors.
 */
export async function lineageOf(db: Db, identityIds: readonly string[]): Promise<LineageNode[]> {
  const { rows } = await sql<LineageNode>`
    select id, kind, identity_id, maker_id, obtained_by,
      array_remove(array[parent_id, second_parent_id], null) as parent_ids,
      (extract(epoch from created_at) * 1000)::bigint as created_at,
      (extract(epoch from assumed_until) * 1000)::bigint as assumed_until
    from lineage where identity_id = any(${identityIds}) or obtained_by && ${identityIds}
  `.execute(db);
  return rows;
}

/** The identities, other than its own, that had a hand in the caller's credential. */
export async function handsInCallersCredential({ tx, caller }: UnitOfWork): Promise<string[]> {
  if (!caller) return [];
  const { rows } = await sql<{ obtainedBy: string[] }>`
    select obtained_by from lineage where id = ${caller.credential.id}
  `.execute(tx);
  return [...caller.credential.obtainedBy, ...(rows[0]?.obtainedBy ?? [])];
}

/** If the caller has temporary credentials: the identities that made them, back to the last lasting credential. */
export async function assumersBehindCaller({ tx, caller }: UnitOfWork): Promise<string[]> {
  if (!caller?.credential.temporary) return [];
  const { rows } = await sql<{ makerId: string }>`
    with recursive sessions as (
      select maker_id, parent_id from lineage where id = ${caller.credential.id} and kind = 'stsSession'
      union
      select lineage.maker_id, lineage.parent_id from lineage join sessions on lineage.id = sessions.parent_id
      where kind = 'stsSession'
    )
    select distinct maker_id from sessions where maker_id is not null
  `.execute(tx);
  return rows.map(({ makerId }) => makerId);
}
