import { sql } from 'kysely';
import { STALLED_TRANSACTION_MS } from '../db/session.js';
import type { Db } from '../db/tables.js';

// A holder of the revision lock that falls silent between two statements is ended by PostgreSQL, and so is one whose
// statement runs too long (db/session.ts). But no timeout covers a statement that has only partly arrived, or a result
// that nobody takes. Those holders are ended by whoever waits for them.

const LOOK_EVERY_MS = 500;
const STALLED_STATEMENT = '8 seconds';

const MS_PER_RECORD = 0.5;
const LARGE_WRITE = 2000;
const LONGEST_ALLOWANCE_MS = 120_000;

/** Lets this transaction work for longer between two statements, in proportion to the records that it changes. */
export async function allowTimeFor(tx: Db, records: number): Promise<void> {
  if (records < LARGE_WRITE) return;
  const ms = Math.min(Math.ceil(STALLED_TRANSACTION_MS + records * MS_PER_RECORD), LONGEST_ALLOWANCE_MS);
  await sql`select set_config('idle_in_transaction_session_timeout', ${String(ms)}, true)`.execute(tx);
}

/** SQL for the ids of the processes that hold the revision lock or the audit chain's, or are next in line. */
export const LOCK_HOLDERS = sql`(
  select pid from pg_locks
  where granted and mode in ('RowShareLock', 'RowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
    and relation in ('revision'::regclass, 'audit_head'::regclass)
    and database = (select oid from pg_database where datname = current_database())
)`;

/**
 * Gives the statements that hold up one of ours while they wait for their own client, and ends those among them that
 * are `suspects` already. It takes two looks, since a statement that has run for long waits for a moment as it ends.
 */
async function endStalled(db: Db, suspects: readonly string[]): Promise<string[]> {
  const { rows } = await sql<{ statement: string }>`
    with ours as (
      select pid, wait_event_type from pg_stat_activity
      where datname = current_database() and application_name = current_setting('application_name')
    )
    select statement, case when statement = any(${suspects}) then pg_terminate_backend(pid) end
    from pg_stat_activity, concat(pid, ' ', state_change) statement
    where state = 'active' and wait_event in ('ClientRead', 'ClientWrite')
      and state_change < now() - ${STALLED_STATEMENT}::interval
      and pid in (select unnest(pg_blocking_pids(pid)) from ours where wait_event_type = 'Lock')
      and (pid in (select pid from ours) or pid in ${LOCK_HOLDERS})
  `.execute(db);
  return rows.map(({ statement }) => statement);
}

/** Gives a function that waits for a write, and meanwhile ends the stalled sessions that are in its way. */
export function watchForStalledHolders(db: Db): (write: Promise<void>) => Promise<void> {
  let suspects: string[] = [];
  let looking = false;
  async function look(): Promise<void> {
    if (looking) return;
    looking = true;
    // If the database cannot be asked, the write fails too, and says so.
    suspects = await endStalled(db, suspects).catch(() => []);
    looking = false;
  }
  return (write) => {
    const timer = setInterval(look, LOOK_EVERY_MS);
    return write.finally(() => clearInterval(timer));
  };
}
