import { encodeCertsOnly, readCertificates } from '../../../../ca/index.js';
import type { Problem } from '../../../api/fields.js';
import { unauthenticated } from '../../../core/errors/refusal.js';
import { type Incoming, Reply } from '../../../core/plugin/route.js';

export function textReply(status: number, text: string, headers?: Reply['headers']): Reply {
  // The text may quote a CSR, and curl prints it as it is.
  const line = text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '\uFFFD');
  return new Reply(status, `${line}\n`, { 'content-type': 'text/plain; charset=utf-8', ...headers });
}

/** RFC 7030 section 4.2.3, as RFC 8951 amends it. */
export function textProblem({ status, code, detail }: Problem, { listener }: Incoming): Reply {
  return textReply(status, `${code}: ${detail}`, {
    ...(status === 401 && listener === 'public' && { 'www-authenticate': 'Basic realm="certgate"' }),
    ...((status === 429 || status === 503) && { 'retry-after': status === 429 ? '60' : '1' }),
  });
}

/** In lines of 64, since `openssl base64 -d` gives nothing for one long line. */
export function certificatesReply(pem: string, contentType: string): Reply {
  const base64 = encodeCertsOnly(readCertificates(pem)).toString('base64');
  // RFC 8951 has receivers ignore this header, but clients older than it insist on it.
  const headers = { 'content-type': contentType, 'content-transfer-encoding': 'base64' };
  return new Reply(200, base64.replace(/.{1,64}/g, '$&\n'), headers);
}

/** The Basic password (RFC 7030 section 3.2.3). The user name means nothing here. */
export function tokenIn({ headers: { authorization } }: Incoming): string | undefined {
  if (authorization === undefined) return undefined;
  const pair = Buffer.from(/^Basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  const colon = pair.indexOf(':');
  if (colon < 0) throw unauthenticated('INVALID_TOKEN', 'give an enrolment token as the Basic password, or nothing');
  return pair.slice(colon + 1) || undefined;
}
