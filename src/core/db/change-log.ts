import { sql } from 'kysely';
import type { Keyed } from '../../policy/model/table.js';
import type { Db } from './tables.js';

/** A point in the database's history. The random commit id tells two histories apart after a restore or a failover. */
export interface Position {
  readonly revision: number;
  readonly commitId: string;
}

/** A record's new value, or null if it was deleted. */
export type Change = readonly [table: string, id: string, record: Keyed | null];

export interface Commit extends Position {
  readonly changes: readonly Change[];
}

const COMMITS_PER_READ = 500;
const KEPT_FOR = '1 hour';

export function samePosition(a: Position, b: Position): boolean {
  return a.revision === b.revision && a.commitId === b.commitId;
}

/** The next commits after `position`, or undefined if the log does not lead on from there. */
export async function commitsAfter(db: Db, position: Position): Promise<Commit[] | undefined> {
  const { rows } = await sql<Commit>`
    select revision, commit_id, case when revision > ${position.revision} then changes else '[]' end as changes
    from change_log where revision >= ${position.revision} and not pg_is_in_recovery()
      and exists (select from change_log where revision = ${position.revision} and commit_id::text = ${position.commitId})
    order by revision limit ${COMMITS_PER_READ + 1}
  `.execute(db);
  const [first, ...commits] = rows;
  const unbroken = rows.every((commit, index) => commit.revision === position.revision + index);
  return first && unbroken ? commits : undefined;
}

/** A node that has been away for longer than the log reaches loads everything again. */
export async function trimChangeLog(db: Db): Promise<void> {
  await sql`
    delete from change_log
    where revision < (select max(revision) from change_log where created_at < now() - ${KEPT_FOR}::interval)
  `.execute(db);
}
