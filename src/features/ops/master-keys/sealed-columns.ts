import { sql } from 'kysely';
import type { Db } from '../../../core/db/tables.js';

export interface SealedColumn {
  readonly table: string;
  /** Its name begins with `sealed`, by which one that is not listed here is found. */
  readonly column: string;
  /** The table's primary key, unless that is `id`. */
  readonly key?: string;
  /** SQL for the place that the secret is sealed for, unless that is the table's name, a slash and the key. */
  readonly place?: string;
}

/** Everywhere that the database holds something sealed with the data key. */
export const SEALED_COLUMNS: readonly SealedColumn[] = [
  { table: 'access_keys', column: 'sealed_secret' },
  { table: 'acme_bindings', column: 'sealed_key' },
  // Before authority_keys, to which an import moves a request's key as it is.
  { table: 'authority_requests', column: 'sealed', place: `'authority_keys/' || id` },
  { table: 'authority_keys', column: 'sealed' },
  { table: 'catalogs', column: 'sealed_url' },
  { table: 'second_factors', column: 'sealed', place: `'second_factors/' || id || '/' || version` },
  { table: 'source_refresh_tokens', column: 'sealed', key: 'link_id' },
  { table: 'sources', column: 'sealed' },
  { table: 'sts_sessions', column: 'sealed_secret' },
  { table: 'token_keys', column: 'sealed' },
  { table: 'unfinished_logins', column: 'sealed' },
  { table: 'webhooks', column: 'sealed' },
];

/** The columns of these tables that hold secrets by their name, and that a replacement would leave behind. */
export async function unlistedColumns(db: Db, tables: readonly string[]): Promise<string[]> {
  const { rows } = await sql<{ name: string }>`
    select table_name || '.' || column_name as name from information_schema.columns
    where table_schema = current_schema() and table_name = any(${tables}) and column_name like '%sealed%'
  `.execute(db);
  const listed = SEALED_COLUMNS.map(({ table, column }) => `${table}.${column}`);
  return rows.map(({ name }) => name).filter((name) => !listed.includes(name));
}
