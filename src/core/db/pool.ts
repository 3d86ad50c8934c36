import pg from 'pg';
import { type Refusal, unavailable } from '../errors/refusal.js';

export interface PoolOptions {
  readonly size: number;
  /** For connecting, and for each query. A connection that misses it is destroyed, as it may have gone silent. */
  readonly deadlineMs: number;
}

export interface Connection {
  query<R extends pg.QueryResultRow>(query: pg.QueryConfig): Promise<pg.QueryResult<R>>;
  release(): void;
}

export interface Pool {
  connect(): Promise<Connection>;
  end(): Promise<void>;
}

/** A node that stalls while it holds the revision lock loses its session after this long, so others can write. */
const STALLED_TRANSACTION_MS = 10_000;

const LONGEST_CONNECT_MS = 10_000;

/** SQLSTATEs that speak of the server's condition rather than of the statement. */
const SERVER_TROUBLE = /^(08|28|3D|40|53|55P03|57|58|25006|25P03)/;

const types: pg.CustomTypesConfig = {
  getTypeParser: (oid: number, format?: 'text' | 'binary') =>
    oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid, format),
};

export function databaseUnavailable(cause: unknown): Refusal {
  return unavailable('DATABASE_UNAVAILABLE', 'the database cannot be reached; try again shortly', { cause });
}

const ignore = () => {};

function watched(client: pg.PoolClient, deadlineMs: number): Connection {
  let lost: Refusal | undefined;
  return {
    async query<R extends pg.QueryResultRow>(query: pg.QueryConfig) {
      if (lost) throw lost;
      let timer: NodeJS.Timeout | undefined;
      const silence = new Promise<never>((_, reject) => {
        const giveUp = () => reject(new Error(`no answer within ${deadlineMs} ms`));
        // Timers run before sockets are read, so after a stall of this process the answer may be there already.
        timer = setTimeout(() => setImmediate(giveUp), deadlineMs);
      });
      try {
        return await Promise.race([client.query<R>(query), silence]);
      } catch (error) {
        if (error instanceof pg.DatabaseError && !SERVER_TROUBLE.test(error.code ?? '')) throw error;
        lost = databaseUnavailable(error);
        throw lost;
      } finally {
        clearTimeout(timer);
      }
    },
    release: () => client.release(lost),
  };
}

/** A pool whose every wait has a deadline, and whose failures to reach the server are all one Refusal. */
export function openPool(connection: pg.ClientConfig, { size, deadlineMs }: PoolOptions): Pool {
  const pool = new pg.Pool({
    ...connection,
    types,
    max: size,
    application_name: 'certgate',
    keepAlive: true,
    connectionTimeoutMillis: Math.min(deadlineMs, LONGEST_CONNECT_MS),
    idle_in_transaction_session_timeout: STALLED_TRANSACTION_MS,
  });
  // A lost connection shows in the next query on it.
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  const prepared = new WeakSet<pg.PoolClient>();
  return {
    async connect() {
      const client = await pool.connect().catch((error: unknown) => Promise.reject(databaseUnavailable(error)));
      const connection = watched(client, deadlineMs);
      if (prepared.has(client)) return connection;
      try {
        // An acknowledged change must be on disk, whatever the server's default.
        await connection.query({
          text: "select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'",
        });
      } catch (error) {
        connection.release();
        throw error;
      }
      prepared.add(client);
      return connection;
    },
    end: () => pool.end(),
  };
}
