import { sql } from 'kysely';
import type { Db } from '../db/tables.js';

/** A restore makes these anew: they speak of one history, one master key, or the nodes that run now. */
const LEFT_OUT = ['kysely_migration', 'kysely_migration_lock', 'keyring', 'change_log', 'nodes', 'master_key_files'];

/** So that a row's text means the same on both servers, and a slow reader or writer is not cut off. */
export async function prepareForCopying(tx: Db): Promise<void> {
  await sql`select set_config('DateStyle', 'ISO, YMD', true), set_config('TimeZone', 'UTC', true),
    set_config('IntervalStyle', 'postgres', true), set_config('extra_float_digits', '3', true),
    set_config('statement_timeout', '0', true), set_config('idle_in_transaction_session_timeout', '10min', true)`.execute(
    tx,
  );
}

/** The tables that a backup holds, each after those that it refers to. */
export async function copiedTables(tx: Db): Promise<string[]> {
  const { rows } = await sql<{ name: string; needs: string[] }>`
    select relname::text as name, array(
      select needed.relname::text from pg_constraint join pg_class needed on needed.oid = confrelid where conrelid = own.oid
    ) as needs
    from pg_class own join pg_namespace on pg_namespace.oid = relnamespace
    where relkind = 'r' and nspname = current_schema() and relname <> all(${LEFT_OUT}) order by relname
  `.execute(tx);
  const needs = new Map(rows.map((row) => [row.name, row.needs]));
  const ordered: string[] = [];
  const visit = (name: string) => {
    const first = needs.get(name);
    if (!first) return;
    needs.delete(name);
    first.forEach(visit);
    ordered.push(name);
  };
  for (const { name } of rows) visit(name);
  return ordered;
}
