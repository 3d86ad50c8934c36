import { isIP } from 'node:net';
import { readCertificates } from '../../../../ca/index.js';
import type { StorageRequest } from '../../../api/storage-requests.js';
import { invalid, unauthenticated } from '../../../core/errors/refusal.js';
import type { Incoming } from '../../../core/plugin/route.js';

/** What a proxy says about a request that it has received. */
export interface Forwarded extends StorageRequest {
  /** Gives the client's certificate as DER, or throws a Refusal. */
  certificate(): Buffer;
  readonly address: string | undefined;
}

/** One `Key=value` of x-forwarded-client-cert, and the ";" after it. A "," would begin another proxy's element. */
const XFCC_PAIR = /(\w+)=(?:"((?:[^"\\]|\\.)*)"|([^";,]*))(?:;|$)/gy;

const malformed = (detail: string) => unauthenticated('CERTIFICATE_MALFORMED', detail);

/** A header that came twice is the client's own beside the proxy's, and nothing tells which is which. */
function single({ rawHeaders }: Incoming, name: string): string | undefined {
  const values = rawHeaders.filter((_, at) => at % 2 === 1 && rawHeaders[at - 1]?.toLowerCase() === name);
  if (values.length > 1) throw invalid('INVALID_REQUEST', `${name}: is given more than once`);
  return values[0];
}

function required(request: Incoming, name: string): string {
  const value = single(request, name);
  if (!value) throw invalid('INVALID_REQUEST', `${name}: the proxy must set this header`);
  return value;
}

function leafIn(escapedPem: string | undefined): Buffer {
  if (!escapedPem) throw unauthenticated('NO_CERTIFICATE', 'the client showed no certificate');
  try {
    const [leaf] = readCertificates(decodeURIComponent(escapedPem));
    if (leaf) return leaf;
  } catch {
    // Refused below, without an echo of what was sent.
  }
  throw malformed('the forwarded certificate is not URL-encoded PEM');
}

function certIn(xfcc: string): string {
  const pairs = [...xfcc.matchAll(XFCC_PAIR)];
  const whole = pairs.reduce((length, [text]) => length + text.length, 0) === xfcc.length;
  const [cert, rival] = pairs.filter(([, key]) => key?.toLowerCase() === 'cert');
  if (!whole || !cert || rival) {
    throw malformed('x-forwarded-client-cert must be one element with one Cert: use SANITIZE_SET and cert: true');
  }
  return cert[2] ?? cert[3] ?? '';
}

/** Undefined only for a Unix socket, which nginx calls `unix:`. To go on without an address would skip a Deny on it. */
function clientAddress({ headers }: Incoming): string | undefined {
  // Only the last entry was written by the proxy itself.
  const address = String(headers['x-forwarded-for']).split(',').at(-1)?.trim() ?? '';
  if (isIP(address)) return address;
  if (address === 'unix:') return undefined;
  throw invalid('INVALID_REQUEST', "x-forwarded-for: the proxy must end this header with the client's IP address");
}

function common(request: Incoming): Pick<Forwarded, 'headers' | 'address'> {
  return {
    headers: { destination: single(request, 'destination'), overwrite: single(request, 'overwrite') },
    address: clientAddress(request),
  };
}

// The prefix decides which segment is the volume, so it is read from the address that the proxy was configured with,
// and never from a header, which a client might get passed on.

/** auth_request sends a GET of its own, and the original request in headers. */
export function fromNginx(request: Incoming): Forwarded {
  const { prefix = '', ...unknown } = request.query;
  if (typeof prefix !== 'string' || Object.keys(unknown).length > 0) {
    throw invalid('INVALID_REQUEST', 'query: only one "prefix" may be given');
  }
  return {
    method: required(request, 'x-original-method'),
    target: required(request, 'x-original-uri'),
    ...common(request),
    prefix,
    certificate: () => leafIn(single(request, 'x-client-certificate')),
  };
}

/** ext_authz sends the original method, and the original path after `ownPath`. */
export function fromEnvoy(request: Incoming, ownPath: string): Forwarded {
  const ownSegments = ownPath.split('/').length;
  return {
    ...common(request),
    method: request.method,
    target: `/${request.url.split('/').slice(ownSegments).join('/')}`,
    prefix: request.params.prefix,
    joinsHeaders: true,
    certificate() {
      const xfcc = single(request, 'x-forwarded-client-cert');
      return leafIn(xfcc && certIn(xfcc));
    },
  };
}
