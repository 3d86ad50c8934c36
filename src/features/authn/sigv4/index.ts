// Verifies AWS Signature V4, in headers and in presigned URLs. Pure: the secret and the clock are passed in.

export { SigV4Error, type SigV4ErrorCode } from './error.js';
export { hasSignature, parseSignedRequest, type Scope, type SignedRequest } from './parse.js';
export type { Payload } from './payload.js';
export type { HttpRequest, RawHeaders } from './request.js';
export { type Verified, type VerifyOptions, verifySignature } from './verify.js';
