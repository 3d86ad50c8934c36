import { type Logger, pino } from 'pino';
import { printableLines } from '../api/printable.js';
import type { Config } from '../core/config/config.js';

/** Only these fields: a database error's others can hold the values of a row. */
function describeError(error: unknown): unknown {
  if (!(error instanceof Error)) return String(error);
  const cause = error.cause ?? ('extra' in error ? Reflect.get(Object(error.extra), 'cause') : undefined);
  const { name, message, stack } = error;
  return { name, message, ...(cause === undefined ? { stack } : { cause: describeError(cause) }) };
}

/** One JSON object a line, on standard error. */
export function createLog({ logLevel }: Config): Logger {
  const formatters = { level: (level: string) => ({ level }) };
  const options = { level: logLevel, timestamp: pino.stdTimeFunctions.isoTime, formatters };
  // JSON escapes only the C0 controls, and a log is often read on a terminal.
  const hooks = { streamWrite: printableLines };
  return pino({ ...options, hooks, serializers: { err: describeError } }, process.stderr);
}
