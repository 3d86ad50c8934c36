import { sql } from 'kysely';
import { Entities } from '../../policy/model/entities.js';
import type { Position } from './change-log.js';
import { overConnection } from './database.js';
import { loadTable } from './load-table.js';
import type { Pool } from './pool.js';
import type { ReplicatedTable } from './replicated-table.js';
import { unknownMigration } from './schema.js';
import type { Db } from './tables.js';
import { databaseUnavailable, OUTDATED } from './unavailable.js';

async function positionOf(snapshot: Db): Promise<Position> {
  const position = await snapshot
    .selectFrom('revision')
    .select(['revision', 'headCommitId as commitId'])
    .where(sql<boolean>`not pg_is_in_recovery()`)
    .executeTakeFirst();
  if (!position) throw databaseUnavailable(new Error('the database is a standby, or has lost its revision'));
  const unknown = await unknownMigration(snapshot);
  if (unknown) throw databaseUnavailable(new Error(`the database has the migration "${unknown}"`), OUTDATED);
  return position;
}

/** Reads every replicated table as of one revision. */
export async function loadSnapshot(
  pool: Pool,
  replicatedTables: Iterable<ReplicatedTable>,
  now: number,
): Promise<{ entities: Entities; position: Position }> {
  const connection = await pool.connect();
  return overConnection(connection)
    .transaction()
    .setIsolationLevel('repeatable read')
    .execute(async (snapshot) => {
      const position = await positionOf(snapshot);
      const entities = new Entities();
      for (const table of replicatedTables) await loadTable({ snapshot, connection, now }, table, table.in(entities));
      return { entities, position };
    })
    .finally(connection.release);
}
