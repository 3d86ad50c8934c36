import pg from 'pg';
import { Refusal, unavailable } from '../errors/refusal.js';

/** SQLSTATEs that speak of the server's condition rather than of the statement. */
const SERVER_TROUBLE = /^(08|28|3D|40|53|55P03|57|58|25006|25P03)/;

export const OUTDATED = 'a newer certgate has upgraded the database; upgrade this node, and use another meanwhile';
export const DISK_FULL = "the database's disk is full, so nothing can be changed; free some space on it";
export const READ_ONLY = 'the database is read-only; use the primary, and turn default_transaction_read_only off';
export const UNCONFIRMED =
  'the database did not confirm the change, which may or may not be in force; see `certgate status`, and repeat it';

const BY_SQLSTATE: Readonly<Record<string, string>> = {
  '25006': READ_ONLY,
  '53100': DISK_FULL,
  '53300': 'the database has no connection to spare; raise its max_connections',
  // Raised by refuse_outdated_writer().
  '57CG1': OUTDATED,
};

/** Whether the server refused the statement itself, and the connection is as good as before. */
export const isStatementError = (error: unknown): boolean =>
  error instanceof pg.DatabaseError && !SERVER_TROUBLE.test(error.code ?? '');

export const isDatabaseUnavailable = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === 'DATABASE_UNAVAILABLE';

/** The SQLSTATE or the system's error code behind a failure to use the database. */
export function causeCode(error: unknown): string | undefined {
  const cause = isDatabaseUnavailable(error) ? error.extra.cause : error;
  return cause instanceof Error ? Reflect.get(cause, 'code') : undefined;
}

export const stillLoading = (): Refusal =>
  unavailable('LOADING', 'this node is loading its data; try again shortly, or use another node');

/** Callers act alike whatever the cause, so there is one code. The text names the cause where it is known. */
export function databaseUnavailable(cause: unknown, detail?: string): Refusal {
  if (isDatabaseUnavailable(cause)) return cause;
  const text = BY_SQLSTATE[causeCode(cause) ?? ''] ?? detail ?? 'the database cannot be reached; try again shortly';
  return unavailable('DATABASE_UNAVAILABLE', text, { cause });
}
