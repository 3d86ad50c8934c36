import { sql } from 'kysely';
import type { Status, Warning } from '../../../api/status.js';
import type { Config } from '../../../core/config/config.js';
import { embeddedDisk } from '../../../core/data-dir/disk.js';
import type { Db } from '../../../core/db/tables.js';
import { DISK_FULL, READ_ONLY } from '../../../core/db/unavailable.js';
import type { Core } from '../../../core/plugin/core.js';
import { LOCK_HOLDERS } from '../../../core/writes/lock-holders.js';

export async function storageOf(db: Db, config: Config): Promise<Status['storage']> {
  const { rows: tables } = await sql<Status['storage']['tables'][number]>`
    select relname::text as name, coalesce(pg_total_relation_size(oid), 0) as bytes, pg_stat_get_live_tuples(oid) as rows
    from pg_class where relkind = 'r' and relnamespace = (select relnamespace from pg_class where oid = 'revision'::regclass)
    order by bytes desc, name
  `.execute(db);
  const bytes = tables.reduce((sum, table) => sum + table.bytes, 0);
  return { bytes, freeBytes: embeddedDisk(config)?.freeBytes ?? null, tables };
}

function diskWarnings(config: Config): Warning[] {
  const disk = embeddedDisk(config);
  if (disk?.full) return [{ code: 'DISK_FULL', detail: `${DISK_FULL} (${disk.summary})` }];
  if (!disk?.low) return [];
  return [{ code: 'DISK_LOW', detail: `there is only ${disk.summary}; on a full disk nothing can be revoked` }];
}

/** How many standbys a commit waits for, by a synchronous_standby_names such as `*`, `a, b` or `ANY 2 (a, b, c)`. */
function standbysNeeded(names: string): number {
  if (names.trim() === '') return 0;
  return Number(/^\s*(?:any|first)?\s*(\d+)\s*\(/i.exec(names)?.[1] ?? 1);
}

/** A role without pg_monitor sees that a standby is connected but not its state. A frozen one shows by who waits. */
async function commitWarnings(db: Db): Promise<Warning[]> {
  const { rows } = await sql<{ names: string; standbys: number; waiting: boolean; readOnly: boolean }>`
    select current_setting('synchronous_standby_names') as names,
      (select count(*) from pg_stat_replication where coalesce(sync_state, 'sync') in ('sync', 'quorum')) as standbys,
      exists (
        select from pg_stat_activity where wait_event = 'SyncRep' and state_change < now() - interval '1 second'
      ) as waiting,
      current_setting('transaction_read_only')::boolean as read_only
  `.execute(db);
  return rows.flatMap(({ names, standbys, waiting, readOnly }) => {
    if (readOnly) return { code: 'DATABASE_READ_ONLY', detail: READ_ONLY };
    if (standbys >= standbysNeeded(names) && !waiting) return [];
    const detail =
      `a synchronous standby (${names}) is down or does not answer, so no change can be confirmed; ` +
      "bring it back, or take it out of PostgreSQL's synchronous_standby_names";
    return { code: 'STANDBY_MISSING', detail };
  });
}

/** certgate ends its own sessions when they stall, but not a person's or another program's. */
async function lockWarnings(db: Db): Promise<Warning[]> {
  const { rows } = await sql<{ pid: number; program: string }>`
    select pid, application_name as program from pg_stat_activity
    where pid in ${LOCK_HOLDERS} and application_name <> current_setting('application_name')
      and coalesce(xact_start < now() - interval '5 seconds', true)
  `.execute(db);
  return rows.map(({ pid, program }) => ({
    code: 'LOCK_HELD',
    detail: `PostgreSQL's process ${pid} (${program || 'no name'}) holds up all changes; run \`select pg_terminate_backend(${pid})\` there`,
  }));
}

/** What keeps changes from being written, or soon will. */
export async function databaseWarnings({ db, config }: Core): Promise<Warning[]> {
  return [...diskWarnings(config), ...(await commitWarnings(db)), ...(await lockWarnings(db))];
}
