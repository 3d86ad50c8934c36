import { X509Certificate } from 'node:crypto';
import type { ConnectionOptions } from 'node:tls';
import { readCertificates } from '../../../../ca/index.js';
import { SourceError } from './person.js';

/** Verification is asked for outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off. */
export function verifiedTls(caCertificate: string | undefined): ConnectionOptions {
  if (caCertificate === undefined) return { rejectUnauthorized: true };
  try {
    const ca = readCertificates(caCertificate).map((der) => new X509Certificate(der).toString());
    // People often have the issuing CA's certificate at hand, and not the root's.
    return { rejectUnauthorized: true, ca, allowPartialTrustChain: true };
  } catch {
    throw new SourceError('unavailable', 'caCertificate holds a damaged certificate');
  }
}

const HINTS = [
  [/SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)/, "set caCertificate to the CA that issued the server's certificate"],
  [/WRONG_VERSION_NUMBER/, 'this port does not speak TLS'],
] as const;

/** Why a connection failed, from the innermost error: fetch and multi-address connects wrap the one that tells. */
export function networkFault(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const inner = error instanceof AggregateError ? error.errors[0] : error.cause;
  if (inner instanceof Error) return networkFault(inner);
  const code = 'code' in error ? String(error.code) : '';
  const hint = HINTS.find(([pattern]) => pattern.test(code))?.[1];
  const message = 'library' in error && 'reason' in error ? String(error.reason) : error.message;
  return hint ? `${message}; ${hint}` : message;
}
