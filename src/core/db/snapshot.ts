import { sql } from 'kysely';
import { Entities } from '../../policy/model/entities.js';
import type { Keyed } from '../../policy/model/table.js';
import type { Position } from './change-log.js';
import { type ReplicatedTable, recordJson } from './replicated-table.js';
import { unknownMigration } from './schema.js';
import type { Db } from './tables.js';
import { databaseUnavailable, OUTDATED } from './unavailable.js';

const ROWS_PER_READ = 1000;

async function loadTable(db: Db, table: ReplicatedTable, entities: Entities, now: number): Promise<void> {
  const { forget } = table;
  const kept = forget ? sql`coalesce(${sql.ref(forget.after)} >= ${new Date(now - forget.byMs)}, true)` : sql.lit(true);
  const rows = table.in(entities);
  await sql`
    declare snapshot no scroll cursor for
    select ${recordJson(table)} as record from ${sql.table(table.name)} where ${kept}
  `.execute(db);
  for (let more = true; more; ) {
    const read = await sql<{ record: Keyed }>`fetch ${sql.lit(ROWS_PER_READ)} from snapshot`.execute(db);
    for (const { record } of read.rows) rows.put(record);
    more = read.rows.length === ROWS_PER_READ;
  }
  await sql`close snapshot`.execute(db);
}

/** Reads every replicated table as of one revision. */
export function loadSnapshot(
  db: Db,
  replicatedTables: Iterable<ReplicatedTable>,
  now: number,
): Promise<{ entities: Entities; position: Position }> {
  return db
    .transaction()
    .setIsolationLevel('repeatable read')
    .execute(async (snapshot) => {
      const position = await snapshot
        .selectFrom('revision')
        .select(['revision', 'headCommitId as commitId'])
        .where(sql<boolean>`not pg_is_in_recovery()`)
        .executeTakeFirst();
      if (!position) throw databaseUnavailable(new Error('the database is a standby, or has lost its revision'));
      const unknown = await unknownMigration(snapshot);
      if (unknown) throw databaseUnavailable(new Error(`the database has the migration "${unknown}"`), OUTDATED);
      const entities = new Entities();
      for (const table of replicatedTables) await loadTable(snapshot, table, entities, now);
      return { entities, position };
    });
}
