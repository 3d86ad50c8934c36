import { canonicalQuery, expectedSignatures, uriEncode } from './canonical.js';
import { ALGORITHM, basicForm, SCOPE_END } from './parse.js';
import { readHeaders } from './request.js';

export interface UnsignedRequest {
  readonly method: string;
  /** As `encodePath` gives it. */
  readonly path: string;
  readonly query: ReadonlyMap<string, string>;
  /** By name in lower case, with `host` among them. A value has one character for each byte, as Node sends it. */
  readonly headers: ReadonlyMap<string, string>;
  /** The body's SHA-256 in hex, or UNSIGNED-PAYLOAD. */
  readonly payloadHash: string;
}

export interface SigningKey {
  readonly accessKeyId: string;
  readonly secret: string;
  readonly region: string;
}

export const encodePath = (path: string): string => path.split('/').map(uriEncode).join('/');

/** Signs a request for S3, with all of its headers. The URL is in canonical form, so it can be read in only one way. */
export function signRequest(
  request: UnsignedRequest,
  { accessKeyId, secret, region }: SigningKey,
  now: number,
): { url: string; headers: Map<string, string> } {
  const { method, path, payloadHash } = request;
  const timestamp = basicForm(new Date(now));
  const scope = { date: timestamp.slice(0, 8), region, service: 's3' };
  const headers = new Map(request.headers).set('x-amz-date', timestamp).set('x-amz-content-sha256', payloadHash);
  const signedHeaders = [...headers.keys()].sort();
  const query = new Map([...request.query].map(([name, value]) => [name, [value]]));
  const parts = { method, path, query, headers: readHeaders([...headers].flat()), raw: true, timestamp };
  const reading = { normalizePath: false, payloadHash, omitted: [] };
  // The first is the one over the bytes that are sent.
  const [signature] = expectedSignatures({ parts, scope, signedHeaders }, secret, reading);
  const fields = [
    `Credential=${[accessKeyId, scope.date, region, scope.service, SCOPE_END].join('/')}`,
    `SignedHeaders=${signedHeaders.join(';')}`,
    `Signature=${signature?.toString('hex')}`,
  ];
  const search = canonicalQuery(query, []);
  return {
    url: search ? `${path}?${search}` : path,
    headers: headers.set('authorization', `${ALGORITHM} ${fields.join(', ')}`),
  };
}
