import { Migrator, sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import { StartupError } from '../errors/refusal.js';
import type { Db } from './tables.js';

const OLDEST_POSTGRES = 150_000;

async function hasTable(db: Db, name: string): Promise<boolean> {
  const { rows } = await sql<{ found: boolean }>`select to_regclass(${name}) is not null as found`.execute(db);
  return rows[0]?.found === true;
}

async function refuseUnsuitable(db: Db, wanted: object): Promise<void> {
  const { rows } = await sql<{ version: number; encoding: string }>`
    select current_setting('server_version_num')::int as version, current_setting('server_encoding') as encoding
  `.execute(db);
  if ((rows[0]?.version ?? 0) < OLDEST_POSTGRES) throw new StartupError('certgate needs PostgreSQL 15 or later.');
  if (rows[0]?.encoding !== 'UTF8') throw new StartupError('certgate needs a database whose encoding is UTF8.');
  if (!(await hasTable(db, 'kysely_migration'))) return;
  const applied = await sql<{ name: string }>`select name from kysely_migration`.execute(db);
  const unknown = applied.rows.find(({ name }) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown) {
    throw new StartupError(
      `The database is newer than this certgate: it has the migration "${unknown.name}". Upgrade certgate.`,
    );
  }
  if (applied.rows.some(({ name }) => !Object.hasOwn(wanted, name))) {
    throw new StartupError('This database has a later schema than the backup. Restore into a new database.');
  }
}

/** Kysely runs all pending migrations, or those up to `last`, in one transaction under an advisory lock. */
export async function migrate(db: Db, last?: string): Promise<void> {
  const wanted = Object.fromEntries(Object.entries(MIGRATIONS).filter(([name]) => last === undefined || name <= last));
  await refuseUnsuitable(db, wanted);
  const provider = { getMigrations: async () => wanted };
  const { error } = await new Migrator({ db: db.withoutPlugins(), provider }).migrateToLatest();
  if (error) throw error;
}

/** Whether set-up has finished in this database. */
export async function isSetUp(db: Db): Promise<boolean> {
  if (!(await hasTable(db, 'authorities'))) return false;
  return (await sql`select from authorities limit 1`.execute(db)).rows.length > 0;
}
