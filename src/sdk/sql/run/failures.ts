import type { DatabaseError } from 'pg';
import { SqlError } from '../error.js';

/** Words for the SQLSTATEs that values commonly cause (the PostgreSQL manual, appendix A). */
const CONDITIONS: Readonly<Record<string, string>> = {
  '21000': 'a subquery gave more than one row',
  '22003': 'a number is out of range',
  '22007': 'a date or time is not valid',
  '22008': 'a date or time is out of range',
  '22012': 'division by zero',
  '2201B': 'a regular expression is not valid',
  '22P02': 'a value cannot be converted',
  '42501': "the catalog's database role lacks a privilege",
};

/** Connection, resources, locks, shutdown and system errors: the query is not at fault. */
const OUTAGE = /^(?:08|28|3D|40|53|55P03|57|58)/;
const QUERY_CANCELED = '57014';

export function unavailable(cause: unknown): SqlError {
  return new SqlError('SQL_CATALOG_UNAVAILABLE', "the catalog's database is not available", { cause });
}

export function timedOut(): SqlError {
  return new SqlError('SQL_TIMEOUT', 'the query ran past its time limit');
}

/** Not `instanceof`: the pool may come from another copy of the driver. */
function isDatabaseError(error: unknown): error is DatabaseError {
  return error instanceof Error && 'severity' in error;
}

/** An error that points into the query's own text was raised while parsing, before any row was read. */
export function isCompileError(error: unknown): boolean {
  return isDatabaseError(error) && error.position !== undefined && error.where === undefined;
}

/** With `restricted`, the database's words are dropped, even as a cause: they may quote a raw value. */
export function explain(error: unknown, restricted: boolean): SqlError {
  if (error instanceof SqlError) return error;
  if (!isDatabaseError(error)) return unavailable(error);
  const { code = '', message } = error;
  if (code === QUERY_CANCELED) return timedOut();
  const shown = !restricted || isCompileError(error);
  const reason = `${shown ? message.slice(0, 500) : (CONDITIONS[code] ?? 'the query failed')} (SQLSTATE ${code})`;
  return OUTAGE.test(code) ? unavailable(new Error(reason)) : new SqlError('SQL_QUERY_FAILED', reason);
}
