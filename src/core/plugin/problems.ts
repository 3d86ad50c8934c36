import { STATUS_CODES } from 'node:http';
import { CaError } from '../../../ca/index.js';
import type { Problem } from '../../api/fields.js';
import { printableLines } from '../../api/printable.js';
import { DocumentError } from '../../policy/documents/error.js';
import { Refusal, type RefusalKind } from '../errors/refusal.js';
import { jsonReply, type Reply } from './route.js';

const STATUSES: Record<RefusalKind, number> = {
  invalid: 400,
  unauthenticated: 401,
  forbidden: 403,
  notFound: 404,
  conflict: 409,
  tooLarge: 413,
  tooMany: 429,
  unavailable: 503,
};

/** A detail can repeat what the caller typed, and is often shown on a terminal. */
export function problem(status: number, code: string, detail: string): Problem {
  return { type: 'about:blank', title: STATUS_CODES[status] ?? 'Error', status, code, detail: printableLines(detail) };
}

/** The one place where errors become statuses. The text of an unexpected one is never shown. */
export function problemOf(error: unknown): Problem {
  if (error instanceof Refusal) return problem(STATUSES[error.kind], error.code, error.message);
  if (error instanceof CaError) return problem(400, error.code, error.message);
  if (error instanceof DocumentError) return problem(400, 'INVALID_DOCUMENT', error.message);
  return problem(500, 'INTERNAL_ERROR', "certgate failed; the server's log has the cause");
}

/** RFC 9457. */
export function problemReply(found: Problem, error?: unknown): Reply {
  const wait = (error instanceof Refusal && error.extra.retryAfterSeconds) || (found.status === 503 && 1);
  return jsonReply(found.status, found, {
    'content-type': 'application/problem+json; charset=utf-8',
    ...(wait && { 'retry-after': String(wait) }),
    ...(found.status === 401 && { 'www-authenticate': 'Bearer realm="certgate"' }),
  });
}
