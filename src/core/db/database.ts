import { CamelCasePlugin, Kysely, PostgresDialect, type PostgresPoolClient } from 'kysely';
import type pg from 'pg';
import { type Connection, openPool, type Pool, type PoolOptions } from './pool.js';
import type { Db, Tables } from './tables.js';

export function overPool(pool: Pool): Db {
  const connect = async (): Promise<PostgresPoolClient> => {
    const connection = await pool.connect();
    const query = (text: string, values: unknown[]) => connection.query({ text, values });
    // Kysely's other overload is for cursors, which nothing here opens.
    return { query: query as unknown as PostgresPoolClient['query'], release: connection.release };
  };
  return new Kysely<Tables>({
    dialect: new PostgresDialect({ pool: { connect, end: pool.end } }),
    plugins: [new CamelCasePlugin({ maintainNestedObjectKeys: true })],
  });
}

/** Runs every statement on a connection that the caller holds, and releases. */
export function overConnection(connection: Connection): Db {
  return overPool({ connect: async () => ({ ...connection, release() {} }), end: async () => {} });
}

/** Close it with `destroy`. */
export function openDatabase(connection: pg.ClientConfig, options: PoolOptions): Db {
  return overPool(openPool(connection, options));
}

/** For set-up, migrations and other work whose single statements may take long. */
export const PATIENT: PoolOptions = { size: 2, deadlineMs: 3_600_000 };
