import type { PoolClient } from 'pg';
import { SqlError } from '../error.js';
import { SESSION_SETTINGS } from '../rewrite/rewrite.js';
import { unavailable } from './failures.js';

/** What is needed of a `pg` pool. */
export interface Pool {
  connect(): Promise<PoolClient>;
}

export interface SessionLimits {
  readonly timeoutMs: number;
  readonly maxBytes: number;
}

/** Runs one step on the connection. It rejects as soon as the session has broken a limit. */
export type Session = <T>(step: (client: PoolClient) => Promise<T>) => Promise<T>;

/** How long past a statement's time limit the database has to say so itself. */
const GRACE_MS = 1000;

/** Makes the session usable again after a statement has failed. */
export async function recover(session: Session): Promise<void> {
  await session((client) => client.query('ROLLBACK TO ready'));
}

/** Runs `work` in a read-only transaction that is always rolled back. */
export async function inSession<T>(pool: Pool, limits: SessionLimits, work: (session: Session) => Promise<T>) {
  let abort: (reason: SqlError) => void = () => {};
  const aborted = new Promise<never>((_, reject) => {
    abort = reject;
  });
  const deadline = setTimeout(() => abort(unavailable(new Error('no answer in time'))), limits.timeoutMs + GRACE_MS);
  const connecting = pool.connect();
  const client = await Promise.race([aborted, connecting]).catch((error) => {
    clearTimeout(deadline);
    connecting.then((late) => late.release()).catch(() => {});
    throw unavailable(error);
  });

  // Counted on the socket, because the driver holds a whole row or error before it shows it, and one can be 1 GB.
  const { stream } = client.connection;
  let received = 0;
  const count = (chunk: Buffer) => {
    received += chunk.length;
    if (received <= limits.maxBytes) return;
    abort(new SqlError('SQL_RESULT_TOO_LARGE', `the result is over ${limits.maxBytes} bytes`));
    stream.destroy();
  };
  const lose = (error: Error) => abort(unavailable(error));
  stream.on('data', count);
  client.on('error', lose);

  const session: Session = (step) => {
    deadline.refresh();
    received = 0;
    return Promise.race([aborted, step(client)]);
  };
  try {
    const begin = `BEGIN READ ONLY; ${SESSION_SETTINGS}; SET LOCAL DateStyle = ISO; SET LOCAL statement_timeout = ${limits.timeoutMs}; SAVEPOINT ready`;
    await session(() => client.query(begin)).catch((error) => Promise.reject(unavailable(error)));
    return await work(session);
  } finally {
    const broken = await session(() => client.query('ROLLBACK')).then(
      () => false,
      () => true,
    );
    clearTimeout(deadline);
    stream.off('data', count);
    if (!broken) client.off('error', lose);
    client.release(broken);
  }
}
