import { isUtf8 } from 'node:buffer';
import { createHash, createHmac } from 'node:crypto';
import { ALGORITHM, SCOPE_END, type SignedRequest } from './parse.js';
import { bytesSent, decodeStrictly, type Fields } from './request.js';

// The steps of the IAM User Guide's "Create a signed AWS API request".

export function sha256(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

/** Escapes all but the unreserved characters of RFC 3986. */
export function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** To S3 `a//b` and `a/../b` are keys of their own, and each is escaped once. Other services escape a second time. */
function canonicalPath(path: string, normalize: boolean): string {
  const segments = path.split('/');
  if (!normalize) return segments.map((segment) => uriEncode(decodeStrictly(segment))).join('/');
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '' && segment !== '.') kept.push(uriEncode(segment));
  }
  return `/${kept.join('/')}${kept.length > 0 && path.endsWith('/') ? '/' : ''}`;
}

export function canonicalQuery(query: Fields, omitted: readonly string[]): string {
  return [...query]
    .filter(([name]) => !omitted.includes(name))
    .map(([name, values]) => ({ name: uriEncode(name), values: values.map(uriEncode).sort() }))
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap(({ name, values }) => values.map((value) => `${name}=${value}`))
    .join('&');
}

/** What a signature covers. */
export type Covered = Pick<SignedRequest, 'parts' | 'scope' | 'signedHeaders'>;

export interface Reading {
  readonly normalizePath: boolean;
  readonly payloadHash: string;
  /** Query parameters that were added after signing. */
  readonly omitted: readonly string[];
}

/**
 * The bytes that the signer may have hashed. Only a header's value can hold anything but ASCII, and most signers hash
 * the bytes that they send. Two cases call for the UTF-8 of the characters instead: a service that decodes the headers
 * before it forwards them, and AWS's SDK for JavaScript, which signs UTF-8 and then sends Latin-1.
 */
function encodingsOf(canonicalRequest: string, raw: boolean): Buffer[] {
  const sent = bytesSent(canonicalRequest);
  const text = Buffer.from(canonicalRequest);
  if (!sent || sent.length === text.length) return [text];
  return raw && isUtf8(sent) ? [sent] : [sent, text];
}

/** One signature, or two if a header can be read in two ways. */
export function expectedSignatures(signed: Covered, secret: string, reading: Reading): Buffer[] {
  const { method, path, query, headers, raw, timestamp } = signed.parts;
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
  const signingKey = scope.reduce(hmac, Buffer.from(`AWS4${secret}`));
  return encodingsOf(canonicalRequest, raw).map((bytes) =>
    hmac(signingKey, [ALGORITHM, timestamp, scope.join('/'), sha256(bytes)].join('\n')),
  );
}
