import { sql } from 'kysely';
import type pg from 'pg';
import { MIGRATIONS } from '../../../migrations/index.js';

/** A node that stalls while it holds the revision lock loses its session after this long, so others can write. */
export const STALLED_TRANSACTION_MS = 10_000;

/**
 * Every setting that the code relies on, so that no default of the server, the database or the role matters. They are
 * set after connecting, because a pooler refuses or drops most of them as start-up parameters.
 */
const SETTINGS: Readonly<Record<string, string | number>> = {
  // How values are written and read.
  client_encoding: 'UTF8',
  DateStyle: 'ISO, YMD',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  bytea_output: 'hex',
  extra_float_digits: 3,
  // What statements mean.
  array_nulls: 'on',
  gin_fuzzy_search_limit: 0,
  quote_all_identifiers: 'off',
  standard_conforming_strings: 'on',
  transform_null_equals: 'off',
  // A writer that has waited for the revision lock must see what its last holder committed.
  default_transaction_isolation: 'read committed',
  // The pool listens for one warning.
  client_min_messages: 'warning',
  exit_on_error: 'off',
  idle_in_transaction_session_timeout: STALLED_TRANSACTION_MS,
  idle_session_timeout: 0,
  lock_timeout: 0,
  transaction_timeout: 0,
  // The server notices within ten seconds that a node's host has gone, even in the middle of a statement.
  client_connection_check_interval: 1000,
  tcp_keepalives_idle: 4,
  tcp_keepalives_interval: 2,
  tcp_keepalives_count: 3,
  tcp_user_timeout: 10_000,
  // An acknowledged change must be on disk, and on the synchronous standbys.
  synchronous_commit: 'on',
};

/** Left out: what this version of PostgreSQL lacks, what it cannot do on Windows, and a commit mode that is as safe. */
const PREPARE = `
  select count(set_config(key, value, false)), pg_backend_pid() as pid,
    (select extract(epoch from backend_start)::text from pg_stat_get_activity(pg_backend_pid())) as "startedAt"
  from json_each_text($1) where case key
    when 'transaction_timeout' then current_setting(key, true) is not null
    when 'client_connection_check_interval' then version() !~* 'windows|mingw|visual c'
    when 'synchronous_commit' then current_setting(key) in ('off', 'local')
    else true end`;

/** Returned by a statement whose loss in a failover would do no harm, so that it works while a standby is down. */
export const WITHOUT_STANDBY = sql<string>`set_config('synchronous_commit', 'local', true)`;

/** A server process. Its start tells it from a later one with the same id. */
export interface Backend {
  readonly pid: number;
  readonly startedAt: string | null;
}

/** Gives one row, the session's `Backend`. */
export function prepareSession(statementTimeoutMs: number): pg.QueryConfig {
  const settings = {
    ...SETTINGS,
    statement_timeout: statementTimeoutMs,
    // Read by the trigger that keeps older nodes from writing.
    'certgate.migration': Object.keys(MIGRATIONS).at(-1),
  };
  return { text: PREPARE, values: [JSON.stringify(settings)] };
}

/** Behind a pooler, one of them may have gone to another client since, perhaps to the one that asks. */
export function terminateBackends(backends: readonly Backend[]): pg.QueryConfig {
  const text = `
    select pg_terminate_backend(pid)
    from pg_stat_activity running join json_to_recordset($1) as given (pid int, "startedAt" text) using (pid)
    where extract(epoch from backend_start)::text = given."startedAt" and pid <> pg_backend_pid()
      and application_name = current_setting('application_name')`;
  return { text, values: [JSON.stringify(backends)] };
}
