import pg from 'pg';
import type { Refusal } from '../errors/refusal.js';
import { type Backend, prepareSession, terminateBackends } from './session.js';
import { databaseUnavailable, isStatementError, UNCONFIRMED } from './unavailable.js';

export interface PoolOptions {
  readonly size: number;
  /** For connecting, and for each query. A connection that misses it is destroyed, as it may have gone silent. */
  readonly deadlineMs: number;
  /** Says why the server cannot be reached, if this host knows. */
  readonly explain?: (() => string | undefined) | undefined;
}

export interface Connection {
  query<R extends pg.QueryResultRow>(query: pg.QueryConfig): Promise<pg.QueryResult<R>>;
  release(): void;
}

export interface Pool {
  connect(): Promise<Connection>;
  end(): Promise<void>;
}

const LONGEST_CONNECT_MS = 10_000;

/** The server cancels a statement at its deadline. This is the time for word of that to arrive. */
const CANCEL_GRACE_MS = 250;

/** A statement gets the deadline once more for each so many characters of its parameters. */
const CHARACTERS_PER_DEADLINE = 4_000_000;
const LONGEST_DEADLINE_MS = 3_600_000;

const types: pg.CustomTypesConfig = {
  getTypeParser: (oid: number, format?: 'text' | 'binary') =>
    oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid, format),
};

const ignore = () => {};

/** Clients whose commit stopped waiting for a synchronous standby. PostgreSQL reports success, with only a warning. */
const unreplicated = new WeakSet<pg.ClientBase>();

function deadlineFor({ values = [] }: pg.QueryConfig, usualMs: number): number {
  let characters = 0;
  for (const value of values) if (typeof value === 'string') characters += value.length;
  return Math.min(usualMs * (1 + Math.floor(characters / CHARACTERS_PER_DEADLINE)), LONGEST_DEADLINE_MS);
}

async function answerWithin<T>(deadlineMs: number, answer: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_, reject) => {
    const giveUp = () => reject(new Error(`no answer within ${deadlineMs} ms`));
    // Timers run before sockets are read, so after a stall of this process the answer may be there already.
    timer = setTimeout(() => setImmediate(giveUp), deadlineMs + CANCEL_GRACE_MS);
  });
  try {
    return await Promise.race([answer, silence]);
  } finally {
    clearTimeout(timer);
  }
}

/** `abandoned` is called if the connection is given up while the server may still be working for it. */
function watched(client: pg.PoolClient, options: PoolOptions, abandoned: () => void): Connection {
  let lost: Refusal | undefined;
  // Once raised it holds until the release, since committing a large change takes long too.
  let { deadlineMs } = options;
  return {
    async query<R extends pg.QueryResultRow>(query: pg.QueryConfig) {
      if (lost) throw lost;
      try {
        const neededMs = deadlineFor(query, options.deadlineMs);
        if (neededMs > deadlineMs) {
          await answerWithin(deadlineMs, client.query(`select set_config('statement_timeout', '${neededMs}', true)`));
          deadlineMs = neededMs;
        }
        const result = await answerWithin(deadlineMs, client.query<R>(query));
        if (unreplicated.has(client)) throw new Error('the wait for a synchronous standby was cancelled');
        return result;
      } catch (error) {
        if (isStatementError(error)) throw error;
        lost = databaseUnavailable(error, options.explain?.() ?? (query.text === 'commit' ? UNCONFIRMED : undefined));
        throw lost;
      }
    },
    release() {
      client.release(lost);
      if (lost && !(lost.extra.cause instanceof pg.DatabaseError)) abandoned();
    },
  };
}

/** A pool whose every wait has a deadline, and whose failures to reach the server are all one Refusal. */
export function openPool(config: pg.ClientConfig, options: PoolOptions): Pool {
  const pool = new pg.Pool({
    ...config,
    types,
    max: options.size,
    application_name: 'certgate',
    keepAlive: true,
    connectionTimeoutMillis: Math.min(options.deadlineMs, LONGEST_CONNECT_MS),
  });
  // A lost connection shows in the next query on it.
  pool.on('error', ignore).on('connect', (client) => {
    client.on('error', ignore).on('notice', ({ file }) => file === 'syncrep.c' && unreplicated.add(client));
  });
  const backends = new WeakMap<pg.PoolClient, Backend>();
  // Closing a socket does not end a backend that waits for a standby, or one to which the link is cut. It would keep
  // its locks and its place among the server's connections, so the next connection ends it.
  const orphans = new Set<Backend>();

  function abandon(client: pg.PoolClient): void {
    const backend = backends.get(client);
    if (!backend) return;
    orphans.add(backend);
    void connect().then((connection) => connection.release(), ignore);
  }

  async function endOrphans(connection: Connection): Promise<void> {
    const known = [...orphans];
    await connection.query(terminateBackends(known)).catch((error: unknown) => {
      // A role that may not end its own sessions is left with the server's timeouts.
      if (!isStatementError(error)) throw error;
    });
    for (const backend of known) orphans.delete(backend);
  }

  async function connect(): Promise<Connection> {
    const client = await pool
      .connect()
      .catch((error: unknown) => Promise.reject(databaseUnavailable(error, options.explain?.())));
    const connection = watched(client, options, () => abandon(client));
    try {
      if (!backends.has(client)) {
        const { rows } = await connection.query<Backend>(prepareSession(options.deadlineMs));
        for (const backend of rows) backends.set(client, backend);
      }
      if (orphans.size > 0) await endOrphans(connection);
    } catch (error) {
      connection.release();
      throw error;
    }
    return connection;
  }

  return { connect, end: () => pool.end() };
}
