import { sha256 } from './canonical.js';
import { malformed, SigV4Error } from './error.js';
import { SHA256_HEX, type SignedRequest } from './parse.js';

/** Each of these leaves the body unproven, so each is off until a caller that can deal with that asks for it. */
export interface PayloadOptions {
  /** Accept `UNSIGNED-PAYLOAD`, which S3's presigned URLs always use. */
  readonly allowUnsignedPayload?: boolean;
  /** Accept the seed signature of an `aws-chunked` upload. One with unsigned chunks needs `allowUnsignedPayload` too. */
  readonly allowStreaming?: boolean;
  /** Without a body or its hash, take `x-amz-content-sha256` on trust. Whoever has the body must then compare it. */
  readonly allowDeferredPayload?: boolean;
}

/** What a valid signature says about the body. */
export type Payload =
  | { readonly kind: 'verified'; readonly sha256: string }
  /** The signer vouches for this hash, and nobody has compared it with the body yet. */
  | { readonly kind: 'deferred'; readonly sha256: string }
  | { readonly kind: 'unsigned' }
  /** The headers are proven and the chunks are not: their signatures can be checked only with the signing key. */
  | { readonly kind: 'streaming'; readonly signedChunks: boolean; readonly trailer: boolean };

export const UNSIGNED = 'UNSIGNED-PAYLOAD';
export const UNSIGNED_CHUNKS = 'STREAMING-UNSIGNED-PAYLOAD-TRAILER';

const STREAMING = new Map([
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD', { signedChunks: true, trailer: false }],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER', { signedChunks: true, trailer: true }],
  [UNSIGNED_CHUNKS, { signedChunks: false, trailer: true }],
]);

export function isForS3({ scope }: SignedRequest): boolean {
  return scope.service === 's3';
}

/** `hash` is the last line of the canonical request. */
export function checkPayload(signed: SignedRequest, options: PayloadOptions): { hash: string; payload: Payload } {
  const declared = signed.declaredPayload ?? (signed.form === 'query' && isForS3(signed) ? UNSIGNED : undefined);
  if (declared !== undefined && !SHA256_HEX.test(declared)) {
    return { hash: declared, payload: withoutHash(declared, options) };
  }
  const actual = hashOfBody(signed);
  if (actual === undefined) {
    if (declared === undefined || !options.allowDeferredPayload) {
      throw new SigV4Error('PAYLOAD_MISSING', 'the body or its SHA-256 is needed to verify this request');
    }
    return { hash: declared, payload: { kind: 'deferred', sha256: declared.toLowerCase() } };
  }
  if (declared !== undefined && declared.toLowerCase() !== actual) {
    throw new SigV4Error('PAYLOAD_MISMATCH', 'the body does not have the hash in x-amz-content-sha256');
  }
  return { hash: declared ?? actual, payload: { kind: 'verified', sha256: actual } };
}

function hashOfBody({ parts: { body, bodyHash } }: SignedRequest): string | undefined {
  if (body !== undefined) return sha256(body);
  if (bodyHash !== undefined && !SHA256_HEX.test(bodyHash)) throw malformed("the body's hash must be 64 hex digits");
  return bodyHash?.toLowerCase();
}

function withoutHash(declared: string, { allowUnsignedPayload, allowStreaming }: PayloadOptions): Payload {
  const streaming = STREAMING.get(declared);
  if (declared.startsWith('STREAMING-AWS4-ECDSA')) {
    throw new SigV4Error('ALGORITHM_UNSUPPORTED', 'chunks signed with Signature V4a (SigV4a) are not supported');
  }
  if (!streaming && declared !== UNSIGNED) throw malformed('x-amz-content-sha256 is not a SHA-256 or a known mode');
  if ((streaming && !allowStreaming) || (!streaming?.signedChunks && !allowUnsignedPayload)) {
    throw new SigV4Error('PAYLOAD_UNSIGNED', `${declared} is not accepted here; sign the hash of the whole body`);
  }
  return streaming ? { kind: 'streaming', ...streaming } : { kind: 'unsigned' };
}
