import { UNSIGNED, UNSIGNED_CHUNKS } from '../../api/sigv4/index.js';
import { CHECKSUM_HEADERS } from './checksums.js';
import { invalidArgument, notSupported, S3Error } from './errors.js';
import type { Headers } from './headers.js';
import { DATA, type Operation } from './operations.js';

/** What a request's headers say about its body. */
export interface BodyPlan {
  /** Without the framing of aws-chunked. Undefined only for a document that comes in HTTP's own chunks. */
  readonly length: number | undefined;
  readonly awsChunked: boolean;
  /** In lower-case hex, if the client has declared it. */
  readonly sha256: string | undefined;
  /** The x-amz-checksum-* values in the headers, by name. */
  readonly checksums: ReadonlyMap<string, string>;
  /** The name of the one that follows the last chunk. */
  readonly trailer: string | undefined;
}

function readLength(headers: Headers, name: string): number | undefined {
  const value = headers.get(name);
  if (value !== undefined && !/^\d{1,15}$/.test(value)) throw invalidArgument(`${name} must be a number`);
  return value === undefined ? undefined : Number(value);
}

/** Throws unless x-amz-content-sha256 is a hash, or names a form of body that the gateway can check. */
function readPayloadMode(headers: Headers): { sha256: string | undefined; awsChunked: boolean } {
  const declared = headers.get('x-amz-content-sha256') ?? UNSIGNED;
  if (/^[\da-f]{64}$/i.test(declared)) return { sha256: declared.toLowerCase(), awsChunked: false };
  if (declared === UNSIGNED || declared === UNSIGNED_CHUNKS)
    return { sha256: undefined, awsChunked: declared !== UNSIGNED };
  // Their signatures are made with a key that only certgate and the client have.
  if (declared.startsWith('STREAMING-')) {
    throw notSupported("signed chunks; turn off the client's chunked encoding or its payload signing");
  }
  throw invalidArgument(`x-amz-content-sha256 must be a SHA-256, ${UNSIGNED} or ${UNSIGNED_CHUNKS}`);
}

export function planBody(headers: Headers, operation: Operation): BodyPlan {
  const { sha256, awsChunked } = readPayloadMode(headers);
  const transferEncoding = headers.get('transfer-encoding')?.toLowerCase();
  if (transferEncoding !== undefined && transferEncoding !== 'chunked') throw notSupported('this Transfer-Encoding');
  const trailer = headers.get('x-amz-trailer')?.toLowerCase();
  const claimsChunks = trailer !== undefined || /aws-chunked/i.test(headers.get('content-encoding') ?? '');
  // CreateMultipartUpload has no body, and some clients give it the headers of their parts.
  if (claimsChunks && !awsChunked && operation.body) {
    throw invalidArgument(`a body in aws-chunked needs x-amz-content-sha256: ${UNSIGNED_CHUNKS}`);
  }
  if (trailer !== undefined && !CHECKSUM_HEADERS.includes(trailer)) {
    throw notSupported(`this trailer; use one of ${CHECKSUM_HEADERS.join(', ')}`);
  }

  const lengthHeader = awsChunked ? 'x-amz-decoded-content-length' : 'content-length';
  const length = readLength(headers, lengthHeader) ?? (awsChunked || transferEncoding ? undefined : 0);
  if (length === undefined && (awsChunked || operation.body === DATA)) {
    throw new S3Error(411, 'MissingContentLength', `give the length of the body in ${lengthHeader}`);
  }
  // In these two, a checksum is that of the whole object, which only the backend has.
  const ofObject = operation.name === 'CompleteMultipartUpload' || operation.copies;
  const checksums = new Map([...headers].filter(([name]) => !ofObject && CHECKSUM_HEADERS.includes(name)));
  return { length, awsChunked, sha256, checksums, trailer: awsChunked ? trailer : undefined };
}
