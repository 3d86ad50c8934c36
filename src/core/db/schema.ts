import { sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import { StartupError } from '../errors/refusal.js';
import type { Db } from './tables.js';

/** The names of the migrations that the database has had, whoever's they are. */
export async function appliedMigrations(db: Db): Promise<string[]> {
  const kept = await sql`select where to_regclass('kysely_migration') is not null`.execute(db);
  if (kept.rows.length === 0) return [];
  return (await sql<{ name: string }>`select name from kysely_migration`.execute(db)).rows.map(({ name }) => name);
}

/** A migration that a newer certgate has applied, if there is one. */
export async function unknownMigration(db: Db): Promise<string | undefined> {
  return (await appliedMigrations(db)).find((name) => !Object.hasOwn(MIGRATIONS, name));
}

/** Migrating cannot be undone, so it is never a side effect of a backup or a check. */
export async function refuseOlderSchema(db: Db): Promise<void> {
  const applied = await appliedMigrations(db);
  const lacking = Object.keys(MIGRATIONS).find((name) => !applied.includes(name));
  if (lacking === undefined) return;
  throw new StartupError(
    `The database is older than this certgate: it lacks the migration "${lacking}". Nothing was changed. ` +
      'Run this command with the version that the nodes run; a running node also takes a backup through the API. ' +
      '`certgate serve` migrates the database, after which only a backup leads back.',
  );
}
