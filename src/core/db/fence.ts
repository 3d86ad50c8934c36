import { sql } from 'kysely';
import type { Db } from './tables.js';

// A node must neither decide nor write once the database has a migration that it does not know. Three things see to it:
// - The migration is a commit to a table that no node has, so a node that follows the change log stops there.
// - A node that loads everything again looks at the list of migrations (snapshot.ts).
// - Each session names its last migration (session.ts), and a trigger on every table refuses an earlier one's writes.

export async function tableIds(db: Db): Promise<number[]> {
  const { rows } = await sql<{ oid: number }>`
    select oid from pg_class where relkind = 'r'
      and relnamespace = (select relnamespace from pg_class where oid = 'kysely_migration'::regclass)
  `.execute(db);
  return rows.map(({ oid }) => oid);
}

/** Ends the transaction that migrates. The tables that were there before it have their trigger, or are not ours. */
export async function fenceOlderNodes(tx: Db, earlierTables: readonly number[]): Promise<void> {
  // A restore first builds the schema of its backup, which may be from before there was a fence.
  const fenced = await sql`select where to_regproc('fence_table') is not null`.execute(tx);
  if (fenced.rows.length === 0) return;
  const added = (await tableIds(tx)).filter((id) => !earlierTables.includes(id));
  await sql`select fence_table(id) from unnest(${added}::oid[]) id`.execute(tx);
  await sql`
    with moved as (
      update revision set revision = revision + 1, head_commit_id = gen_random_uuid() where revision > 0 returning *
    )
    insert into change_log (revision, commit_id, changes)
    select revision, head_commit_id, json_build_array(json_build_array('migrations', latest, null))
    from moved, (select max(name) from kysely_migration) applied (latest)
  `.execute(tx);
}
