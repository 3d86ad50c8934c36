import { type RawBuilder, sql } from 'kysely';
import { MIGRATIONS } from '../../../../migrations/index.js';
import { appliedMigrations } from '../../../core/db/schema.js';
import type { Db } from '../../../core/db/tables.js';

const MIGRATOR = ['kysely_migration', 'kysely_migration_lock'];

/** A restore makes these anew: they speak of one history, one master key, or the nodes and guards that run now. */
const LEFT_OUT = [
  ...MIGRATOR,
  'keyring',
  'change_log',
  'nodes',
  'master_key_files',
  'limit_hits',
  'recorded_time',
  'guards',
  'guard_delays',
];

/** A table that a migration drops stays here, since older backups hold it. A test finds any that is missing. */
const COPIED = [
  'access_key_uses',
  'access_keys',
  'access_policies',
  'access_requests',
  'access_use_start',
  'access_uses',
  'acme_accounts',
  'acme_bindings',
  'acme_orders',
  'acme_spent_nonces',
  'assignments',
  'audit_base',
  'audit_head',
  'audit_records',
  'authorities',
  'authority_keys',
  'authority_requests',
  'catalogs',
  'certificates',
  'compromised_keys',
  'config_objects',
  'credential_uses',
  'crls',
  'data_key_state',
  'decision_counts',
  'decisions',
  'deleted_volumes',
  'enrollment_tokens',
  'enrollments',
  'groups',
  'identities',
  'lineage',
  'logins',
  'node_certificates',
  'node_names',
  'passwords',
  'policies',
  'policy_versions',
  'provider_sessions',
  'reenrollments',
  'revision',
  'roles',
  'second_factors',
  'settings',
  'source_links',
  'source_refresh_tokens',
  'source_syncs',
  'sources',
  'sts_sessions',
  'token_keys',
  'unfinished_logins',
  'volume_groups',
  'volumes',
  'webhook_deliveries',
  'webhook_notices',
  'webhooks',
];

/** The tables, views and free sequences of the schema, apart from those of extensions, by whose they are. */
export async function relationsIn(db: Db): Promise<{ own: string[]; foreign: string[] }> {
  const { rows } = await sql<{ name: string }>`
    select relname::text as name from pg_class join pg_namespace on pg_namespace.oid = relnamespace
    where nspname = current_schema() and relkind in ('r', 'p', 'v', 'm', 'f', 'S') and not exists (
      select from pg_depend where classid = 'pg_class'::regclass and objid = pg_class.oid
        and (deptype = 'e' or (relkind = 'S' and deptype in ('a', 'i')))
    )
    order by relname
  `.execute(db);
  // Another application may well have a table called settings or groups.
  const migrated = (await appliedMigrations(db)).some((name) => Object.hasOwn(MIGRATIONS, name));
  const ours = migrated ? [...COPIED, ...LEFT_OUT] : MIGRATOR;
  const names = rows.map(({ name }) => name);
  return { own: names.filter((name) => ours.includes(name)), foreign: names.filter((name) => !ours.includes(name)) };
}

/** Those of certgate's tables that hold more than the migrations put there. */
export async function tablesWithData(db: Db, own: readonly string[]): Promise<string[]> {
  const unused = sql`revision = 0`;
  const seeded: Record<string, RawBuilder<unknown>> = {
    revision: unused,
    change_log: unused,
    audit_head: sql`seq = 0`,
    recorded_time: sql`true`,
  };
  const found: string[] = [];
  for (const table of own.filter((name) => !MIGRATOR.includes(name))) {
    const { rows } = await sql`select from ${sql.id(table)} where not (${seeded[table] ?? sql`false`}) limit 1`.execute(
      db,
    );
    if (rows.length > 0) found.push(table);
  }
  return found;
}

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
    where relkind = 'r' and nspname = current_schema() and relname = any(${COPIED}) order by relname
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
