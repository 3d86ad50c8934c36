import { once } from 'node:events';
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
  /**
   * Runs a `COPY … TO STDOUT` in a transaction. It may take any time, as long as it is never silent for the deadline.
   * The bytes of a message hold only during the call of `take`.
   */
  copyOut(text: string, take: (message: Buffer) => void): Promise<void>;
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

/** `hasProgressed` is asked at the deadline, and renews it by saying yes. */
async function answerWithin<T>(deadlineMs: number, answer: Promise<T>, hasProgressed = () => false): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_, reject) => {
    const giveUp = () => (hasProgressed() ? timer?.refresh() : reject(new Error(`no answer within ${deadlineMs} ms`)));
    // Timers run before sockets are read, so after a stall of this process the answer may be there already.
    timer = setTimeout(() => setImmediate(giveUp), deadlineMs + CANCEL_GRACE_MS);
  });
  try {
    return await Promise.race([answer, silence]);
  } finally {
    clearTimeout(timer);
    timer = undefined;
  }
}

/** Resolves with what `take` threw, if it did. That must not reach the driver, which is in the middle of a read. */
function copyWithin(
  deadlineMs: number,
  client: pg.PoolClient,
  text: string,
  take: (message: Buffer) => void,
): Promise<{ error: unknown } | undefined> {
  let failure: { error: unknown } | undefined;
  let messages = 0;
  const copy = Object.assign(new pg.Query(text), {
    handleCopyData({ chunk }: { chunk: Buffer }) {
      messages++;
      try {
        if (!failure) take(chunk);
      } catch (error) {
        failure = { error };
      }
    },
  });
  const hasProgressed = () => {
    const some = messages > 0;
    messages = 0;
    return some;
  };
  const ended = once(client.query(copy), 'end').then(() => failure);
  return answerWithin(deadlineMs, ended, hasProgressed);
}

/** `abandoned` is called if the connection is given up while the server may still be working for it. */
function watched(client: pg.PoolClient, options: PoolOptions, abandoned: () => void): Connection {
  let lost: Refusal | undefined;
  // Once raised it holds until the release, since committing a large change takes long too.
  let { deadlineMs } = options;
  const limitStatements = (ms: number) =>
    answerWithin(deadlineMs, client.query(`select set_config('statement_timeout', '${ms}', true)`));

  async function unlessLost<T>(text: string, work: () => Promise<T>): Promise<T> {
    if (lost) throw lost;
    try {
      return await work();
    } catch (error) {
      if (isStatementError(error)) throw error;
      lost = databaseUnavailable(error, options.explain?.() ?? (text === 'commit' ? UNCONFIRMED : undefined));
      throw lost;
    }
  }

  return {
    query: <R extends pg.QueryResultRow>(query: pg.QueryConfig) =>
      unlessLost(query.text, async () => {
        const neededMs = deadlineFor(query, options.deadlineMs);
        if (neededMs > deadlineMs) {
          await limitStatements(neededMs);
          deadlineMs = neededMs;
        }
        const result = await answerWithin(deadlineMs, client.query<R>(query));
        if (unreplicated.has(client)) throw new Error('the wait for a synchronous standby was cancelled');
        return result;
      }),
    async copyOut(text, take) {
      const failure = await unlessLost(text, async () => {
        await limitStatements(LONGEST_DEADLINE_MS);
        const outcome = await copyWithin(deadlineMs, client, text, take);
        await limitStatements(deadlineMs);
        return outcome;
      });
      if (failure) throw failure.error;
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
