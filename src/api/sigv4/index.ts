// Verifies AWS Signature V4, in headers and in presigned URLs, and signs for S3.
// Pure: the secret and the clock are passed in.

export { sha256, uriEncode } from './canonical.js';
export { SigV4Error, type SigV4ErrorCode } from './error.js';
export { hasSignature, parseSignedRequest, type Scope, type SignedRequest } from './parse.js';
export { type Payload, UNSIGNED, UNSIGNED_CHUNKS } from './payload.js';
export type { HttpRequest, RawHeaders } from './request.js';
export { encodePath, signRequest } from './sign.js';
export { type Verified, type VerifyOptions, verifySignature } from './verify.js';
