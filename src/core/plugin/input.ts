import { isUtf8 } from 'node:buffer';
import type { z } from 'zod';
import { decodeText } from '../../../ca/index.js';
import type { Endpoint } from '../../api/endpoint.js';
import { noFields } from '../../api/fields.js';
import { JsonError, type JsonLimits, parseJson } from '../../api/json.js';
import { firstFault } from '../../api/schema-fault.js';
import { invalid } from '../errors/refusal.js';
import type { Incoming } from './route.js';

/** Refuses with the path to the first fault. `whole` names the value, such as `body`. */
export function parseWith<T>(schema: z.ZodType<T>, value: unknown, whole: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw invalid('INVALID_REQUEST', firstFault(result.error, whole).problem);
}

function bodyText(body: Buffer): string {
  if (body[0] === 0x7b && body[1] !== 0 && isUtf8(body)) return body.toString();
  const text = decodeText(body);
  const damaged = !isUtf8(body) && text.includes('\uFFFD');
  if (damaged || /\p{Surrogate}/u.test(text)) throw invalid('INVALID_JSON', 'body: it is not UTF-8');
  return text;
}

/** No body counts as `{}`. The content type is not asked, since curl's default is a form's. */
export function readJsonBody(body: Buffer, limits: JsonLimits): unknown {
  if (body.length === 0) return {};
  try {
    return parseJson(bodyText(body), limits);
  } catch (error) {
    throw error instanceof JsonError ? invalid('INVALID_JSON', `body: ${error.message}`) : error;
  }
}

export function mediaType(request: Incoming): string | undefined {
  return request.headers['content-type']?.split(';', 1)[0]?.trim().toLowerCase();
}

/** The query, less the parameters of a presigned URL, which are a credential. */
function ownQuery({ query }: Incoming): Record<string, unknown> {
  return Object.fromEntries(Object.entries(query).filter(([key]) => !key.startsWith('X-Amz-')));
}

function csrFileAsBody(request: Incoming): unknown {
  const { body } = request;
  const fields = ownQuery(request);
  if ('csr' in fields) throw invalid('INVALID_REQUEST', 'query: the CSR is the body, so it cannot be given here too');
  if (/^\d+$/.test(String(fields.ttlSeconds))) fields.ttlSeconds = Number(fields.ttlSeconds);
  const isDer = body[0] === 0x30 && body[1] !== 0 && !body.includes('-----BEGIN');
  return { ...fields, csr: isDer ? body.toString('base64') : decodeText(body) };
}

export function readInput(
  endpoint: Endpoint,
  request: Incoming,
  limits: JsonLimits,
): { query: unknown; body: unknown } {
  if (endpoint.takesCsrFile && endpoint.body && mediaType(request) === 'application/pkcs10') {
    return { query: undefined, body: parseWith(endpoint.body, csrFileAsBody(request), 'query') };
  }
  const asked = endpoint.query ?? (request.url.includes('?') ? noFields : undefined);
  return {
    query: asked && parseWith(asked, ownQuery(request), 'query'),
    body: parseWith(endpoint.body ?? noFields, readJsonBody(request.body, limits), 'body'),
  };
}

export function withinBatchLimit<T>({ maxBatchSize }: { maxBatchSize: number }, items: T[], field: string): T[] {
  if (items.length > maxBatchSize) throw invalid('BATCH_TOO_LARGE', `${field}: a batch holds at most ${maxBatchSize}`);
  return items;
}
