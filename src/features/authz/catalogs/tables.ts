import type { CatalogPool } from './connection.js';

const TIMEOUT_MS = 2000;
const MAX_TABLES = 20_000;

const TABLES = `
  SELECT n.nspname || '.' || c.relname AS name,
    ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND n.nspname !~ '^(pg_|information_schema$)' LIMIT ${MAX_TABLES + 1}`;

async function readTables(pool: CatalogPool) {
  const client = await pool.connect();
  try {
    const query = { text: TABLES, query_timeout: TIMEOUT_MS };
    const { rows } = await client.query<{ name: string; columns: string[] }>(query);
    client.release();
    return rows;
  } catch (error) {
    client.release(true);
    throw error;
  }
}

/** The columns of each `catalog.schema.table`. Undefined if the database does not tell them all, and soon. */
export async function tablesOf(pool: CatalogPool, catalog: string): Promise<Map<string, string[]> | undefined> {
  const tooLate = new Promise<undefined>((resolve) => setTimeout(resolve, TIMEOUT_MS, undefined).unref());
  const rows = await Promise.race([readTables(pool).catch(() => undefined), tooLate]);
  if (!rows || rows.length > MAX_TABLES) return undefined;
  return new Map(rows.map(({ name, columns }) => [`${catalog}.${name}`, columns]));
}
