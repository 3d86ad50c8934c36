import { getSystemErrorMap } from 'node:util';
import pg from 'pg';
import { causeCode, isDatabaseUnavailable } from '../../core/db/unavailable.js';
import { Refusal, StartupError } from '../../core/errors/refusal.js';

/** The network's errors, and PostgreSQL's for a server that is starting, stopping or full. */
const PASSING =
  /^(E(CONN\w+|HOST\w+|NET\w+|NOTFOUND|AI_AGAIN|TIMEDOUT|PIPE|NOENT|ADDRNOTAVAIL)|57P0[123]|53300|0800\d)$/;
const NO_PRIVILEGE = '42501';

/** Whether waiting could help. It cannot with a wrong password, a wrong name or a certificate that does not verify. */
export function mayPass(error: unknown): boolean {
  if (!isDatabaseUnavailable(error)) return false;
  const code = causeCode(error);
  // The driver's own errors have no code.
  return code ? PASSING.test(code) : /terminated|timeout|no answer/i.test(String(error.extra.cause));
}

function explainFileError({ path, errno, code }: NodeJS.ErrnoException): StartupError {
  const [, reason = code] = getSystemErrorMap().get(errno ?? 0) ?? [];
  return new StartupError(
    `certgate cannot use ${path}: ${reason}. --data-dir must name a folder that this user can make and write to.`,
  );
}

/** Puts into words what kept a node from starting, where the cause lies with its host or its database. */
export function explainStartFailure(failure: unknown): Error {
  const error: NodeJS.ErrnoException = failure instanceof Error ? failure : new Error(String(failure));
  if (error.syscall && error.path) return explainFileError(error);
  if (error instanceof pg.DatabaseError && error.code === NO_PRIVILEGE) {
    return new StartupError(`The database refuses: ${error.message}. certgate's role must own its schema and tables.`);
  }
  if (!(error instanceof Refusal)) return error;
  const { cause } = error.extra;
  if (!(cause instanceof Error)) return new StartupError(`certgate cannot start: ${error.message}.`);
  return new StartupError(`The database cannot be reached: ${cause.message || causeCode(error)}`);
}
