import type { Need } from '../core/access.js';
import { type Address, type CopySource, checkId, checkPrefix, readCopySource, readTarget } from './address.js';
import { type BodyPlan, planBody } from './body-plan.js';
import { invalidArgument, quoted } from './errors.js';
import { type Headers, isForwarded, pairsOf, readHeaders } from './headers.js';
import { findOperation, type Operation } from './operations.js';

/** A request as the gateway understands it. The decision and the backend's request are both made from this alone. */
export interface S3Request extends Address {
  readonly operation: Operation;
  readonly query: ReadonlyMap<string, string>;
  /** Those for the backend. */
  readonly headers: Headers;
  readonly source: CopySource | undefined;
  readonly body: BodyPlan;
  readonly needs: readonly Need[];
}

export interface RequestHead {
  readonly method: string;
  readonly url: string;
  readonly rawHeaders: readonly string[];
}

/** These hold keys or parts of keys, which may have any character. */
const KEY_PARAMETERS = ['prefix', 'delimiter', 'marker', 'key-marker', 'start-after', 'continuation-token'];
const NUMBER_PARAMETERS = ['partNumber', 'part-number-marker', 'max-buckets', 'max-keys', 'max-parts', 'max-uploads'];

function checkParameter(name: string, value: string): void {
  if (name === 'prefix') checkPrefix(value);
  if (name === 'uploadId' || name === 'versionId') checkId(name, value);
  if (NUMBER_PARAMETERS.includes(name) && !/^\d{1,10}$/.test(value)) throw invalidArgument(`${name} must be a number`);
  // A store copies the response-* values into the headers of its reply, where a line break would begin another reply.
  if ((KEY_PARAMETERS.includes(name) ? /\0/ : /\p{Cc}/u).test(value)) {
    throw invalidArgument(`${quoted(name)} holds a control character`);
  }
}

/** AWS's SDK for JavaScript puts the checksum of an empty body into each URL that it presigns, whatever will be sent. */
const isPlaceholder = (name: string, value: string) => /^x-amz-checksum-crc/i.test(name) && /^A+=*$/.test(value);

/** A presigned URL has its x-amz-* headers in the query. They are taken out, so that there is one place to judge them. */
function splitQuery(pairs: readonly [string, string][]) {
  const query = new Map<string, string>();
  const headers: [string, string][] = [];
  const seen = new Set<string>();
  for (const [name, value] of pairs) {
    if (seen.has(name.toLowerCase())) throw invalidArgument(`the query has ${quoted(name)} more than once`);
    seen.add(name.toLowerCase());
    if (/^x-amz-/i.test(name)) {
      if (!isPlaceholder(name, value)) headers.push([name, Buffer.from(value).toString('latin1')]);
      // AWS's SDKs name the operation in x-id, which no store reads.
    } else if (name !== 'x-id') {
      checkParameter(name, value);
      query.set(name, value);
    }
  }
  return { query, headers };
}

/** aws-chunked is how the body comes to the gateway, and not how the object is encoded. */
function forBackend(all: Headers): Headers {
  const headers = new Map([...all].filter(([name]) => isForwarded(name)));
  const encodings = all.get('content-encoding')?.split(',') ?? [];
  const kept = encodings.filter((name) => name.trim().toLowerCase() !== 'aws-chunked').join();
  if (kept.trim()) headers.set('content-encoding', kept.trim());
  else headers.delete('content-encoding');
  return headers;
}

/** Throws an S3Error for whatever it does not fully understand. */
export function readRequest({ method, url, rawHeaders }: RequestHead, domains: readonly string[]): S3Request {
  const sent = [...pairsOf(rawHeaders)];
  const host = sent.find(([name]) => name.toLowerCase() === 'host')?.[1] ?? '';
  const { bucket, key, query: pairs } = readTarget(url, host, domains);
  const { query, headers: inQuery } = splitQuery(pairs);
  const headers = readHeaders([...sent, ...inQuery]);
  const copySource = headers.get('x-amz-copy-source');
  const operation = findOperation(method, { bucket, key }, [...query.keys()], copySource !== undefined);
  const source = copySource === undefined ? undefined : readCopySource(copySource);
  const needs: Need[] = bucket === undefined ? [] : [{ volume: bucket, permissions: operation.permissions }];
  if (source) needs.push({ volume: source.bucket, permissions: ['read'] });
  return {
    operation,
    bucket,
    key,
    query,
    source,
    needs,
    headers: forBackend(headers),
    body: planBody(headers, operation),
  };
}
