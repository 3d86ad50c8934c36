import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import type { Position } from '../../../core/db/change-log.js';
import type { Db } from '../../../core/db/tables.js';

// Each CA has one latest CRL, which all nodes serve. So its number never falls for a client that moves between them.

export interface CrlHead {
  authorityId: string;
  /** Random, and new with each CRL. */
  tag: string;
  /** Decimal. */
  number: string | null;
  thisUpdate: Date;
  nextUpdate: Date;
  /** The revision whose changes it holds. Null, like `staleAt`, for the CRL of a CA whose key is not here. */
  revision: number | null;
  /** When to build it again though nothing was written. */
  staleAt: Date | null;
  /** For a CA whose key is not here: the ids of the CAs that it lists. */
  listed: string[];
}

export interface StoredCrl extends CrlHead {
  der: Buffer;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    crls: StoredCrl;
  }
}

export async function crlHeads(db: Db): Promise<Map<string, CrlHead>> {
  const rows = await db
    .selectFrom('crls')
    .select(['authorityId', 'tag', 'number', 'thisUpdate', 'nextUpdate', 'revision', 'staleAt', 'listed'])
    .execute();
  return new Map(rows.map((row) => [row.authorityId, row]));
}

export function readCrl(db: Db, authorityId: string): Promise<StoredCrl | undefined> {
  return db.selectFrom('crls').selectAll().where('authorityId', '=', authorityId).executeTakeFirst();
}

/**
 * Stores a CRL in place of `previous`, unless another has taken that place. A CRL that loses must never be shown.
 * One that was built at a position which a restore has since undone loses too.
 */
export async function replaceCrl(
  db: Db,
  previous: CrlHead | undefined,
  next: Omit<StoredCrl, 'tag'>,
  builtAt?: Position,
): Promise<StoredCrl | undefined> {
  const crl = { ...next, tag: randomUUID() };
  const stillHistory = builtAt
    ? sql`exists (select from change_log where revision = ${builtAt.revision} and commit_id = ${builtAt.commitId})`
    : sql`true`;
  const { rows } = await sql`
    insert into crls (authority_id, tag, number, this_update, next_update, revision, stale_at, listed, der)
    select ${crl.authorityId}, ${crl.tag}, ${crl.number}::numeric, ${crl.thisUpdate}::timestamptz,
      ${crl.nextUpdate}::timestamptz, ${crl.revision}::bigint, ${crl.staleAt}::timestamptz, ${crl.listed}::text[],
      ${crl.der}::bytea
    where ${stillHistory}
    on conflict (authority_id) do update
    set (tag, number, this_update, next_update, revision, stale_at, listed, der) = (
      excluded.tag, excluded.number, excluded.this_update, excluded.next_update, excluded.revision, excluded.stale_at,
      excluded.listed, excluded.der
    )
    where crls.tag = ${previous?.tag ?? ''}
    returning tag
  `.execute(db);
  return rows.length > 0 ? crl : undefined;
}
