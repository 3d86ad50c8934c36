import type { Problem } from '../../../api/fields.js';
import { jsonReply, type Reply } from '../../../core/plugin/route.js';
import { SIGNATURE_ALGORITHMS } from './jws.js';

/** The error types of RFC 8555 section 6.7, by our codes. A status is given where the RFC fixes another than ours. */
const BY_CODE: Readonly<Record<string, readonly [type: string, status?: number]>> = {
  ACCOUNT_KEY_IN_CSR: ['badCSR'],
  ACCOUNT_UNKNOWN: ['accountDoesNotExist'],
  ALREADY_REPLACED: ['alreadyReplaced'],
  ALREADY_REVOKED: ['alreadyRevoked', 400],
  BAD_ALGORITHM: ['badSignatureAlgorithm'],
  BAD_NONCE: ['badNonce'],
  BAD_PUBLIC_KEY: ['badPublicKey'],
  BAD_REASON: ['badRevocationReason'],
  BINDING_REQUIRED: ['externalAccountRequired'],
  CSR_BAD_SIGNATURE: ['badCSR'],
  CSR_MALFORMED: ['badCSR'],
  CSR_MISMATCH: ['badCSR'],
  CSR_WEAK_KEY: ['badCSR'],
  CSR_WEAK_SIGNATURE: ['badCSR'],
  INVALID_CONTACT: ['invalidContact'],
  KEY_COMPROMISED: ['badPublicKey', 400],
  NAME_CONSTRAINED: ['rejectedIdentifier'],
  NAME_NOT_ALLOWED: ['rejectedIdentifier'],
  NOT_A_CSR: ['badCSR'],
  ORDER_NOT_READY: ['orderNotReady', 403],
  UNSUPPORTED_CONTACT: ['unsupportedContact'],
  UNSUPPORTED_IDENTIFIER: ['unsupportedIdentifier'],
  WRONG_MEDIA_TYPE: ['malformed', 415],
  WRONG_METHOD: ['malformed', 405],
};

const BY_STATUS: Readonly<Record<number, string>> = {
  401: 'unauthorized',
  403: 'unauthorized',
  429: 'rateLimited',
  500: 'serverInternal',
  503: 'serverInternal',
};

const HEADERS_BY_STATUS: Readonly<Record<number, Reply['headers']>> = {
  405: { allow: 'POST' },
  429: { 'retry-after': '60' },
  503: { 'retry-after': '1' },
};

/** A problem as an ACME client expects it. Our own `code` stays in it. */
export function acmeProblem({ code, detail, status: ours }: Problem, headers?: Reply['headers']): Reply {
  const [type, status = ours] = BY_CODE[code] ?? [BY_STATUS[ours] ?? 'malformed'];
  const algorithms = code === 'BAD_ALGORITHM' ? SIGNATURE_ALGORITHMS : undefined;
  return jsonReply(
    status,
    { type: `urn:ietf:params:acme:error:${type}`, status, code, detail, algorithms },
    // certbot compares the whole header, so it has no charset.
    { 'content-type': 'application/problem+json', ...HEADERS_BY_STATUS[status], ...headers },
  );
}
