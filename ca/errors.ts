export type CaErrorCode =
  | 'CSR_MALFORMED'
  | 'CSR_WEAK_KEY'
  | 'CSR_WEAK_SIGNATURE'
  | 'CSR_BAD_SIGNATURE'
  | 'NOT_A_CSR'
  | 'CERTIFICATE_MALFORMED'
  | 'CHAIN_INVALID'
  | 'CRL_MALFORMED'
  | 'CRL_UNSUPPORTED'
  | 'CRL_WRONG_ISSUER'
  | 'KEY_MALFORMED'
  | 'KEY_MISMATCH'
  | 'NAME_CONSTRAINED'
  | 'NAME_MALFORMED'
  | 'OCSP_MALFORMED'
  | 'PASSWORD_UNSUITABLE'
  | 'SERIAL_MALFORMED';

/** Bad input. The message names the cause and never repeats the input, which may be a secret pasted by mistake. */
export class CaError extends Error {
  override readonly name = 'CaError';
  readonly code: CaErrorCode;

  constructor(code: CaErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Bytes that break their ASN.1 definition. `refusing` says whose bytes they were. */
export class DerError extends Error {}

export function refusing<T>(code: CaErrorCode, what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof DerError ? new CaError(code, `${what} is malformed: ${error.message}`) : error;
  }
}
