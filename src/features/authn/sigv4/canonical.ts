import { createHash, createHmac } from 'node:crypto';
import { ALGORITHM, SCOPE_END, type SignedRequest } from './parse.js';
import { decodeStrictly, type Fields } from './request.js';

// The steps of the IAM User Guide's "Create a signed AWS API request".

export function sha256(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

/** Escapes all but the unreserved characters of RFC 3986. */
function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** To S3 `a//b` and `a/../b` are keys of their own, and each is escaped once. Other services escape a second time. */
function canonicalPath(path: string, normalize: boolean): string {
  const segments = path.split('/');
  if (!normalize) return segments.map((segment) => encode(decodeStrictly(segment))).join('/');
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '' && segment !== '.') kept.push(encode(segment));
  }
  return `/${kept.join('/')}${kept.length > 0 && path.endsWith('/') ? '/' : ''}`;
}

function canonicalQuery(query: Fields, omitted: readonly string[]): string {
  return [...query]
    .filter(([name]) => !omitted.includes(name))
    .map(([name, values]) => ({ name: encode(name), values: values.map(encode).sort() }))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap(({ name, values }) => values.map((value) => `${name}=${value}`))
    .join('&');
}

export interface Reading {
  readonly normalizePath: boolean;
  readonly payloadHash: string;
  /** Query parameters that were added after signing. */
  readonly omitted: readonly string[];
}

export function expectedSignature(signed: SignedRequest, secret: string, reading: Reading): Buffer {
  const { method, path, query, headers, timestamp } = signed.parts;
  const canonicalRequest = [
    method,
    canonicalPath(path, reading.normalizePath),
    canonicalQuery(query, reading.omitted),
    ...signed.signedHeaders.map((name) => `${name}:${headers.get(name)?.join(',')}`),
    '',
    signed.signedHeaders.join(';'),
    reading.payloadHash,
  ].join('\n');
  const scope = [signed.scope.date, signed.scope.region, signed.scope.service, SCOPE_END];
  const stringToSign = [ALGORITHM, timestamp, scope.join('/'), sha256(canonicalRequest)].join('\n');
  return [...scope, stringToSign].reduce<Buffer>(
    (key, text) => createHmac('sha256', key).update(text).digest(),
    Buffer.from(`AWS4${secret}`),
  );
}
