import { timingSafeEqual } from 'node:crypto';
import { expectedSignatures } from './canonical.js';
import { SigV4Error } from './error.js';
import type { SignedRequest } from './parse.js';
import { checkPayload, isForS3, type Payload, type PayloadOptions } from './payload.js';
import { TOKEN } from './request.js';

export interface VerifyOptions extends PayloadOptions {
  readonly secret: string;
  /** Milliseconds since the epoch. */
  readonly now: number;
  /** What the scope may name. It keeps a service that was shown a request from replaying it at another. */
  readonly service: string | readonly string[];
  /** Any region, if left out. */
  readonly region?: string | undefined;
  /** 15 minutes by default, as at AWS. It never lengthens the life of a presigned URL. */
  readonly maxSkewSeconds?: number;
  /** By default S3's paths are taken as they are, and those of other services are normalised. */
  readonly normalizePath?: boolean;
  /** Accept a session token that was added after signing, as a few AWS services ask of their clients. */
  readonly allowUnsignedSessionToken?: boolean;
}

export interface Verified {
  readonly payload: Payload;
}

const DEFAULT_SKEW_SECONDS = 15 * 60;

/**
 * Returns only if the holder of `secret` signed this request, and otherwise throws a SigV4Error.
 * Whether `sessionToken` belongs to `accessKeyId` is for the caller to check.
 */
export function verifySignature(signed: SignedRequest, options: VerifyOptions): Verified {
  checkScope(signed, options);
  checkCoverage(signed, options);
  checkTime(signed, options);
  const { hash, payload } = checkPayload(signed, options);

  const given = Buffer.from(signed.signature, 'hex');
  const normalizePath = options.normalizePath ?? !isForS3(signed);
  const matchesWithout = (...omitted: string[]) =>
    expectedSignatures(signed, options.secret, { normalizePath, payloadHash: hash, omitted }).some((expected) =>
      timingSafeEqual(given, expected),
    );
  const matches =
    matchesWithout('X-Amz-Signature') ||
    (options.allowUnsignedSessionToken && matchesWithout('X-Amz-Signature', 'X-Amz-Security-Token'));
  if (!matches) throw new SigV4Error('SIGNATURE_MISMATCH', 'the signature does not match the request and the secret');
  return { payload };
}

function checkScope({ scope }: SignedRequest, { service, region = scope.region }: VerifyOptions): void {
  const services = [service].flat();
  if (!services.includes(scope.service)) {
    throw new SigV4Error('SCOPE_MISMATCH', `signed for the service ${scope.service}, not ${services.join(' or ')}`);
  }
  if (region !== scope.region) {
    throw new SigV4Error('SCOPE_MISMATCH', `signed for the region ${scope.region}, not ${region}`);
  }
}

/** An `x-amz-*` header can change what a request does: `x-amz-copy-source` makes an upload read another object. */
function checkCoverage({ parts, signedHeaders }: SignedRequest, options: VerifyOptions): void {
  // The payload hash ends the canonical request, so it is signed whether or not it is listed.
  const covered = new Set([...signedHeaders, 'x-amz-content-sha256']);
  if (options.allowUnsignedSessionToken) covered.add('x-amz-security-token');
  for (const name of parts.headers.keys()) {
    if (covered.has(name) || (name !== 'host' && !name.startsWith('x-amz-'))) continue;
    const shown = TOKEN.test(name) ? name.slice(0, 64) : 'x-amz-*';
    throw new SigV4Error('HEADER_UNSIGNED', `the header ${shown} must be signed`);
  }
}

function checkTime({ signedAt, expiresAt }: SignedRequest, options: VerifyOptions): void {
  const { now, maxSkewSeconds = DEFAULT_SKEW_SECONDS } = options;
  const skew = expiresAt === undefined ? Math.abs(signedAt - now) : signedAt - now;
  // Negated, so that a clock that is not a number refuses.
  if (!(skew <= maxSkewSeconds * 1000)) {
    const signedTime = new Date(signedAt).toISOString();
    throw new SigV4Error('CLOCK_SKEW', `signed at ${signedTime}, over ${maxSkewSeconds} s from the server's time`);
  }
  if (expiresAt !== undefined && now > expiresAt) {
    throw new SigV4Error('REQUEST_EXPIRED', `the presigned URL expired at ${new Date(expiresAt).toISOString()}`);
  }
}
