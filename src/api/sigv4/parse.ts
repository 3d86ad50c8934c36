import { malformed, SigV4Error } from './error.js';
import {
  decodeStrictly,
  type Fields,
  type HttpRequest,
  isList,
  joinUtf8Bytes,
  readHeaders,
  readParameters,
  readQuery,
  required,
  single,
  splitUrl,
  TOKEN,
} from './request.js';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
export const SCOPE_END = 'aws4_request';
export const SHA256_HEX = /^[\da-f]{64}$/i;

const MAX_EXPIRES_SECONDS = 7 * 24 * 3600;
const AWS_SCHEME = /^AWS(?: |4-)/i;
const PRESIGNED_MARKS = ['X-Amz-Algorithm', 'X-Amz-Credential', 'X-Amz-Signature', 'AWSAccessKeyId'];

export interface Scope {
  /** `YYYYMMDD`. */
  readonly date: string;
  readonly region: string;
  readonly service: string;
}

/** What a request claims. None of it is proven until `verifySignature` returns. */
export interface SignedRequest {
  readonly form: 'header' | 'query';
  readonly accessKeyId: string;
  readonly sessionToken: string | undefined;
  readonly scope: Scope;
  /** Milliseconds since the epoch, as is `expiresAt`, which only a presigned URL has. */
  readonly signedAt: number;
  readonly expiresAt: number | undefined;
  readonly signedHeaders: readonly string[];
  readonly signature: string;
  /** The value of `x-amz-content-sha256`. */
  readonly declaredPayload: string | undefined;
  readonly parts: Pick<HttpRequest, 'method' | 'body' | 'bodyHash'> & {
    readonly path: string;
    readonly query: Fields;
    readonly headers: Fields;
    /** The headers came as Node's `rawHeaders`, so nobody has decoded their values. */
    readonly raw: boolean;
    readonly timestamp: string;
  };
}

interface Claim {
  readonly credential: string;
  readonly signedHeaders: string;
  readonly signature: string;
  readonly timestamp: string;
  readonly expiresSeconds?: number;
}

/** Whether the request carries an AWS signature of any version, valid or not. Never throws. */
export function hasSignature({ url, headers }: Pick<HttpRequest, 'url' | 'headers'>): boolean {
  const authorizations = readHeaders(headers).get('authorization') ?? [];
  return authorizations.some((value) => AWS_SCHEME.test(value)) || isPresigned(readQuery(splitUrl(url).query));
}

function isPresigned(query: Fields): boolean {
  return PRESIGNED_MARKS.some((name) => query.has(name));
}

/** Reads the claim, so that the caller can look up the secret. Throws a SigV4Error. */
export function parseSignedRequest(request: HttpRequest): SignedRequest {
  const { method, url, body, bodyHash } = request;
  const target = splitUrl(joinUtf8Bytes(url));
  const headers = readHeaders(request.headers);
  const query = readQuery(target.query);
  const presigned = isPresigned(query);
  if (presigned && headers.has('authorization')) {
    throw malformed('the request has both a presigned URL and an Authorization header');
  }
  const claim = presigned ? claimInQuery(query) : claimInHeaders(headers);

  if (!TOKEN.test(method)) throw malformed('the method is not an HTTP method');
  if (!target.path.startsWith('/') || url.includes('#')) throw malformed('the URL must be a path and a query');
  decodeStrictly(url);
  const host = required(headers, 'host');
  if (target.authority !== undefined && target.authority.toLowerCase() !== host.toLowerCase()) {
    throw malformed('the URL and the Host header name different hosts');
  }
  if (!SHA256_HEX.test(claim.signature)) throw malformed('the signature must be 64 hex digits');

  const { timestamp, signature, expiresSeconds } = claim;
  const signedAt = parseTimestamp(timestamp);
  const inHeaderOrQuery = (name: string) => {
    const [inHeader, inQuery] = [single(headers, name.toLowerCase()), single(query, name)];
    if (inHeader !== undefined && inQuery !== undefined && inHeader !== inQuery) {
      throw malformed(`${name} differs between the headers and the query`);
    }
    return inHeader ?? inQuery;
  };
  return {
    form: presigned ? 'query' : 'header',
    ...parseCredential(claim.credential, timestamp),
    sessionToken: inHeaderOrQuery('X-Amz-Security-Token'),
    signedAt,
    expiresAt: expiresSeconds === undefined ? undefined : signedAt + expiresSeconds * 1000,
    signedHeaders: parseSignedHeaders(claim.signedHeaders, headers),
    signature,
    declaredPayload: inHeaderOrQuery('X-Amz-Content-Sha256'),
    parts: { method, body, bodyHash, path: target.path, query, headers, raw: isList(request.headers), timestamp },
  };
}

function checkAlgorithm(algorithm: string): void {
  if (algorithm === ALGORITHM) return;
  const name = algorithm.startsWith('AWS4-ECDSA')
    ? 'Signature V4a (SigV4a)'
    : algorithm === 'AWS'
      ? 'Signature V2'
      : 'this algorithm';
  throw new SigV4Error('ALGORITHM_UNSUPPORTED', `${name} is not supported; sign with ${ALGORITHM}`);
}

function claimInQuery(query: Fields): Claim {
  checkAlgorithm(query.has('AWSAccessKeyId') ? 'AWS' : required(query, 'X-Amz-Algorithm'));
  const expires = required(query, 'X-Amz-Expires');
  if (!/^[1-9]\d*$/.test(expires) || Number(expires) > MAX_EXPIRES_SECONDS) {
    throw malformed(`X-Amz-Expires must be from 1 to ${MAX_EXPIRES_SECONDS} seconds`);
  }
  return {
    credential: required(query, 'X-Amz-Credential'),
    signedHeaders: required(query, 'X-Amz-SignedHeaders'),
    signature: required(query, 'X-Amz-Signature'),
    timestamp: required(query, 'X-Amz-Date'),
    expiresSeconds: Number(expires),
  };
}

function claimInHeaders(headers: Fields): Claim {
  const [scheme = '', ...rest] = required(headers, 'authorization').split(' ');
  checkAlgorithm(scheme);
  const parameters = readParameters(rest.join(' '));
  const claim = {
    credential: required(parameters, 'Credential'),
    signedHeaders: required(parameters, 'SignedHeaders'),
    signature: required(parameters, 'Signature'),
  };
  if (parameters.size > 3) throw malformed('Authorization takes only Credential, SignedHeaders and Signature');
  const date = headers.has('x-amz-date') ? undefined : single(headers, 'date');
  if (date === undefined) return { ...claim, timestamp: required(headers, 'x-amz-date') };
  const httpDate = new Date(date);
  return { ...claim, timestamp: httpDate.toUTCString() === date ? basicForm(httpDate) : date };
}

export function basicForm(date: Date): string {
  return Number.isNaN(date.getTime()) ? '' : date.toISOString().replace(/[-:]|\.\d+/g, '');
}

function parseTimestamp(timestamp: string): number {
  const date = new Date(timestamp.replace(/^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)$/, '$1-$2-$3:$4:$5'));
  // The round trip refuses every other form, and 30 February.
  if (timestamp === '' || basicForm(date) !== timestamp)
    throw malformed('the date must have the form YYYYMMDDTHHMMSSZ');
  return date.getTime();
}

function parseCredential(credential: string, timestamp: string): Pick<SignedRequest, 'accessKeyId' | 'scope'> {
  const match = /^([\w-]{1,128})\/(\d{8})\/([\w.-]{0,64})\/([\w.-]{1,64})\/aws4_request$/.exec(credential);
  if (!match) throw malformed(`the credential must be KEY/YYYYMMDD/REGION/SERVICE/${SCOPE_END}`);
  const [, accessKeyId = '', date = '', region = '', service = ''] = match;
  // A signing key is derived for one day. Without this, one that leaked would work for ever.
  if (!timestamp.startsWith(date)) throw malformed("the credential's date is not the date of the request");
  return { accessKeyId, scope: { date, region, service } };
}

function parseSignedHeaders(list: string, headers: Fields): string[] {
  const names = list.split(';');
  for (const [index, name] of names.entries()) {
    if (!TOKEN.test(name) || name !== name.toLowerCase() || name <= (names[index - 1] ?? '')) {
      throw malformed('the signed headers must be header names in lower case, sorted and without repeats');
    }
    if (!headers.has(name)) throw malformed(`the signed header ${name.slice(0, 64)} is not in the request`);
  }
  return names;
}
