export type SigV4ErrorCode =
  /** Not readable as a signed request, or readable in more than one way. */
  | 'SIGNATURE_MALFORMED'
  /** Signature V4a, Signature V2, or any other algorithm. */
  | 'ALGORITHM_UNSUPPORTED'
  /** Signed for another service or region. */
  | 'SCOPE_MISMATCH'
  /** `host`, an `x-amz-*` header or the session token is outside the signature. */
  | 'HEADER_UNSIGNED'
  | 'CLOCK_SKEW'
  /** A presigned URL is past its life. */
  | 'REQUEST_EXPIRED'
  /** The signature does not cover the body, and the verifier did not accept that. */
  | 'PAYLOAD_UNSIGNED'
  /** The verifier was given neither the body nor its hash. */
  | 'PAYLOAD_MISSING'
  /** The body is not the one that `x-amz-content-sha256` declares. */
  | 'PAYLOAD_MISMATCH'
  | 'SIGNATURE_MISMATCH';

/** The message is safe to return and to log: it never holds a secret, a token or a signature. */
export class SigV4Error extends Error {
  override readonly name = 'SigV4Error';
  readonly code: SigV4ErrorCode;

  constructor(code: SigV4ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

export function malformed(problem: string): SigV4Error {
  return new SigV4Error('SIGNATURE_MALFORMED', problem);
}
