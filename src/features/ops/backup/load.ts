import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { recordTime } from '../../../core/db/clock-watch.js';
import { keyringOf, mapKeys, storeKeyring } from '../../../core/db/keyring.js';
import { applyMigrations, migrate } from '../../../core/db/migrate.js';
import type { Db } from '../../../core/db/tables.js';
import { StartupError } from '../../../core/errors/refusal.js';
import { guards, guardsBeforeRestore } from '../../../core/guards/table.js';
import { lockHeads, storeUnits } from '../../../core/writes/store.js';
import { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import { Entities } from '../../../policy/model/entities.js';
import type { Batch, Manifest } from './contents.js';
import { copiedTables, prepareForCopying, relationsIn, tablesWithData } from './tables.js';

const MAX_NAMED = 8;

function notEmpty(what: string, names: readonly string[]): StartupError {
  const named = [...names.slice(0, MAX_NAMED), ...(names.length > MAX_NAMED ? ['and more'] : [])].join(', ');
  return new StartupError(`This database ${what} (${named}). A backup is restored only into an empty one.`);
}

/** certgate's own empty tables may be there: a set-up or a restore that was cut short leaves them. */
async function refuseUnlessEmpty(db: Db): Promise<void> {
  const { own, foreign } = await relationsIn(db);
  if (foreign.length > 0) throw notEmpty("holds what is not certgate's", foreign);
  const used = await tablesWithData(db, own);
  if (used.length > 0) throw notEmpty('is in use', used);
}

async function insertAll(tx: Db, batches: AsyncIterable<Batch>): Promise<void> {
  const [{ schema = '' } = {}] = (await sql<{ schema: string }>`select current_schema() as schema`.execute(tx)).rows;
  // Migrations leave a first row in some.
  for (const table of (await copiedTables(tx)).toReversed()) await sql`delete from ${sql.id(table)}`.execute(tx);
  for await (const { table, rows } of batches) {
    const name = sql.id(schema, table);
    await sql`insert into ${name} overriding system value select * from unnest(${rows}::${name}[])`.execute(tx);
  }
}

async function advanceSequences(tx: Db): Promise<void> {
  const { rows } = await sql<{ table: string; column: string; sequence: string }>`
    select table_name as table, column_name as column, sequence from information_schema.columns,
      pg_get_serial_sequence(format('%I.%I', table_schema, table_name), column_name) sequence
    where table_schema = current_schema() and (is_identity = 'YES' or column_default like 'nextval(%')
  `.execute(tx);
  for (const { table, column, sequence } of rows) {
    await sql`select setval(${sequence}, max(${sql.id(column)})) from ${sql.id(table)}`.execute(tx);
  }
}

/** A new commit id and an empty log make any node or guard that knew the old history load everything again. */
async function beginNewHistory(tx: Db): Promise<void> {
  await tx.deleteFrom('changeLog').execute();
  await tx.updateTable('revision').set({ headCommitId: randomUUID() }).execute();
  await sql`insert into change_log (revision, commit_id, changes) select revision, head_commit_id, '[]' from revision`.execute(
    tx,
  );
}

/** Loads a backup into an empty database, whole or not at all, in the schema that it was taken from, and migrates it. */
export async function loadBackup(
  db: Db,
  { manifest, batches }: { manifest: Manifest; batches: AsyncIterable<Batch> },
  masterKey: () => Buffer,
): Promise<void> {
  await refuseUnlessEmpty(db);
  await migrate(db, manifest.migration);
  await db.transaction().execute(async (tx) => {
    await sql`select from revision for update`.execute(tx);
    await refuseUnlessEmpty(tx);
    await prepareForCopying(tx);
    await insertAll(tx.withoutPlugins(), batches);
    await advanceSequences(tx.withoutPlugins());
    // A table cannot be altered while checks of its rows are outstanding.
    await sql`set constraints all immediate`.execute(tx);
    await applyMigrations(tx);
    await recordTime(tx);
    await beginNewHistory(tx);
    const keyring = keyringOf(mapKeys(manifest.keys, (text) => Buffer.from(text, 'base64')));
    await storeKeyring(tx, masterKey(), keyring);
    const unit = new UnitOfWork(new Entities(), tx, { type: 'system', name: 'restore' }, Date.now());
    unit.put(guards, guardsBeforeRestore(unit.now));
    unit.audit('system:Restore', 'system', { backupTakenAt: manifest.createdAt, revision: manifest.revision });
    await storeUnits(tx, keyring.audit, await lockHeads(tx), [unit]);
  });
}
