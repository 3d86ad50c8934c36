import { setTimeout as sleep } from 'node:timers/promises';
import { type Kysely, sql } from 'kysely';
import { MIGRATIONS } from '../../../migrations/index.js';
import { StartupError } from '../errors/refusal.js';
import { fenceOlderNodes, tableIds } from './fence.js';
import { appliedMigrations } from './schema.js';
import type { Db } from './tables.js';
import { causeCode } from './unavailable.js';

const OLDEST_POSTGRES = 150_000;

const LONG_READ_MS = 500;
/** Longer than PostgreSQL's usual deadlock_timeout, after which autovacuum gives way. */
const LONGEST_LOCK_WAIT = '1500ms';
const RETRY_PAUSE_MS = 3000;
/** lock_not_available and deadlock_detected. */
const LOCK_NOT_TAKEN = ['55P03', '40P01'];

async function hasTable(db: Db, name: string): Promise<boolean> {
  const { rows } = await sql<{ found: boolean }>`select to_regclass(${name}) is not null as found`.execute(db);
  return rows[0]?.found === true;
}

async function refuseUnsuitable(db: Db): Promise<void> {
  const { rows } = await sql<{ version: number; encoding: string; schema: string | null }>`
    select current_setting('server_version_num')::int as version, current_setting('server_encoding') as encoding,
      current_schema() as schema
  `.execute(db);
  if ((rows[0]?.version ?? 0) < OLDEST_POSTGRES) throw new StartupError('certgate needs PostgreSQL 15 or later.');
  if (rows[0]?.encoding !== 'UTF8') throw new StartupError('certgate needs a database whose encoding is UTF8.');
  if (!rows[0].schema) {
    throw new StartupError(
      'No schema in the search_path exists and is open to this role. Create it, or grant its use.',
    );
  }
}

async function pendingMigrations(db: Db, last: string | undefined): Promise<string[]> {
  const wanted = Object.keys(MIGRATIONS).filter((name) => last === undefined || name <= last);
  const applied = await appliedMigrations(db);
  const unknown = applied.find((name) => !Object.hasOwn(MIGRATIONS, name));
  if (unknown) {
    throw new StartupError(
      `The database is newer than this certgate: it has the migration "${unknown}". Upgrade certgate.`,
    );
  }
  if (applied.some((name) => !wanted.includes(name))) {
    throw new StartupError('This database has a later schema than the backup. Restore into a new database.');
  }
  return wanted.filter((name) => !applied.includes(name));
}

/** Applies the pending migrations, or those up to `last`, in the caller's transaction. */
export async function applyMigrations(tx: Db, last?: string): Promise<void> {
  await sql`select pg_advisory_xact_lock(hashtextextended('certgate migrate ' || current_schema(), 0))`.execute(tx);
  const pending = await pendingMigrations(tx, last);
  if (pending.length === 0) return;
  // No change may slip in behind a backfill. This mode lets the running nodes go on answering checks.
  if (await hasTable(tx, 'revision')) await sql`lock table revision in exclusive mode`.execute(tx);
  if (!(await hasTable(tx, 'kysely_migration'))) {
    await sql`create table kysely_migration (name varchar(255) primary key, timestamp varchar(255) not null)`.execute(
      tx,
    );
  }
  const earlierTables = await tableIds(tx);
  for (const name of pending) {
    await MIGRATIONS[name]?.up(tx.withoutPlugins() as Kysely<unknown>);
    await sql`insert into kysely_migration values (${name}, ${new Date().toISOString()})`.execute(tx);
  }
  await fenceOlderNodes(tx, earlierTables);
}

/** The sessions that have had the table `revision` open for a while, as pg_dump and a backup do until they end. */
async function longReaders(db: Db): Promise<string[]> {
  const holders = sql<{ transaction: string; session: string }>`
    select virtualtransaction as transaction, format('%s (process %s)', application_name, pid) as session
    from pg_locks left join pg_stat_activity using (pid)
    where granted and relation = to_regclass('revision') and mode <> 'ShareUpdateExclusiveLock'
      and database = (select oid from pg_database where datname = current_database())`;
  const earlier = new Set((await holders.execute(db)).rows.map(({ transaction }) => transaction));
  if (earlier.size === 0) return [];
  await sleep(LONG_READ_MS);
  const lasting = (await holders.execute(db)).rows.filter(({ transaction }) => earlier.has(transaction));
  return [...new Set(lasting.map(({ session }) => session.trim()))];
}

/** False if it gave way to another session's lock, and changed nothing. */
async function tryMigrating(db: Db, last: string | undefined): Promise<boolean> {
  try {
    await db.transaction().execute(async (tx) => {
      await sql`select set_config('lock_timeout', ${LONGEST_LOCK_WAIT}, true)`.execute(tx);
      await applyMigrations(tx, last);
    });
    return true;
  } catch (error) {
    if (LOCK_NOT_TAKEN.includes(causeCode(error) ?? '')) return false;
    throw error;
  }
}

export interface MigrationProgress {
  /** Told when the migration begins, and what it waits for. */
  readonly report?: (message: string) => void;
  readonly signal?: AbortSignal | undefined;
}

/**
 * Applies the pending migrations, or those up to `last`, in one transaction. Whoever queues for a table's lock holds up
 * all who come after, so this stays out of the queue while a long reader is there, and never stays in it for long.
 */
export async function migrate(db: Db, last?: string, { report, signal }: MigrationProgress = {}): Promise<void> {
  await refuseUnsuitable(db);
  let lastSaid: string | undefined;
  const say = (message: string) => {
    if (message !== lastSaid) report?.(message);
    lastSaid = message;
  };
  for (
    let pending = await pendingMigrations(db, last);
    pending.length > 0;
    pending = await pendingMigrations(db, last)
  ) {
    if (signal?.aborted) throw new StartupError('Stopped before the migration began. Nothing was changed.');
    const readers = await longReaders(db);
    if (readers.length > 0) {
      say(`The migration waits for ${readers.join(', ')} to finish. Running nodes are not held up.`);
      continue;
    }
    say(`Migrating the database: ${pending.join(', ')}. Changes wait until that is done.`);
    if (await tryMigrating(db, last)) return;
    say('The migration gave way to another session that is using the tables, and will try again.');
    await sleep(RETRY_PAUSE_MS);
  }
}

/** Whether set-up has finished in this database. */
export async function isSetUp(db: Db): Promise<boolean> {
  if (!(await hasTable(db, 'authorities'))) return false;
  return (await sql`select from authorities limit 1`.execute(db)).rows.length > 0;
}
