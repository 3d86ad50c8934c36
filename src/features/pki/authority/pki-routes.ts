import { setImmediate } from 'node:timers/promises';
import { ocspError, sha256Hex, toPem } from '../../../../ca/index.js';
import { found } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { EVERY_LISTENER, type Incoming, Reply, type Route } from '../../../core/plugin/route.js';
import { trustBundle, trustedAuthorities } from './chain.js';
import type { StoredCrl } from './crl-store.js';
import type { Crls } from './crls.js';
import { createOcspResponder } from './ocsp.js';
import type { Responders } from './responders.js';

const PEM = 'application/x-pem-file';
const OCSP = { 'content-type': 'application/ocsp-response' };
const OCSP_PATH = '/pki/ocsp';

/** Whole lines of PEM, and about a millisecond of work. */
const BYTES_PER_SLICE = 48 * 4096;

async function crlsAsPem(crls: readonly StoredCrl[]): Promise<Buffer> {
  const parts: Buffer[] = [];
  for (const { der } of crls) {
    for (let at = 0; at < der.length; at += BYTES_PER_SLICE) {
      if (at > 0) await setImmediate();
      const pem = toPem('X509 CRL', der.subarray(at, at + BYTES_PER_SLICE));
      const end = at + BYTES_PER_SLICE < der.length ? pem.lastIndexOf('-----END') : undefined;
      parts.push(Buffer.from(pem.slice(at > 0 ? pem.indexOf('\n') + 1 : 0, end)));
    }
  }
  return Buffer.concat(parts);
}

/** A cache may keep the file, but has to ask each time whether it is still the latest. */
function file({ headers }: Incoming, type: string, tag: string, content: string | Buffer): Reply {
  const caching = { etag: `"${tag}"`, 'cache-control': 'no-cache' };
  if (headers['if-none-match']?.includes(caching.etag)) return new Reply(304, undefined, caching);
  return new Reply(200, content, { ...caching, 'content-type': type });
}

/**
 * RFC 6960 A.1 wants the base64 percent-encoded. Clients also leave `/`, `+` and `=` bare, or double the first slash.
 */
function requestInPath({ params }: Incoming): Buffer {
  return Buffer.from((params['*'] ?? '').replace(/^\/+/, '').replaceAll(' ', '+'), 'base64');
}

function open(
  method: 'GET' | 'POST',
  path: string,
  summary: string,
  answer: (request: Incoming) => Reply | Promise<Reply>,
): Route {
  const accept = (request: Incoming) => ({ answer: () => answer(request) });
  return { method, path, summary, action: 'anonymous', listeners: EVERY_LISTENER, accept };
}

function ocspErrorFor(status: number): Parameters<typeof ocspError>[0] {
  if (status === 429 || status === 503) return 'tryLater';
  return status < 500 ? 'malformedRequest' : 'internalError';
}

function ocspRoutes(core: Core, responders: Responders): Route[] {
  const respond = createOcspResponder(core, responders);
  const answer = async (request: Incoming) =>
    new Reply(200, await respond(request.method === 'POST' ? request.body : requestInPath(request)), OCSP);
  const refuse: Route['refuse'] = ({ status }) => new Reply(200, ocspError(ocspErrorFor(status)), OCSP);
  return (['GET', 'POST'] as const).flatMap((method) =>
    [OCSP_PATH, `${OCSP_PATH}/*`].map((path) => ({ ...open(method, path, 'OCSP (RFC 6960)', answer), refuse })),
  );
}

export function pkiRoutes(core: Core, crls: Crls, responders: Responders): Route[] {
  const { replica, clock } = core;
  let bundle: { tag: string; pem: Promise<Buffer> } | undefined;
  return [
    {
      ...open('GET', '/pki/ca.pem', 'The trust bundle', (request) => {
        const pem = trustBundle(replica.entities, clock());
        return file(request, PEM, sha256Hex(Buffer.from(pem)), pem);
      }),
      despiteOutage: true,
    },
    open('GET', '/pki/crls.pem', 'The current CRL of every CA in the trust bundle', async (request) => {
      const current = await crls.current();
      const all = trustedAuthorities(replica.entities, clock()).flatMap(({ id }) => current.get(id) ?? []);
      const tag = sha256Hex(Buffer.from(all.map((crl) => crl.tag).join()));
      if (bundle?.tag !== tag) bundle = { tag, pem: crlsAsPem(all) };
      return file(request, PEM, tag, await bundle.pem);
    }),
    open('GET', '/pki/crl/{file}', "One CA's CRL as DER, at ID.crl", async (request) => {
      const id = request.params.file?.replace(/\.crl$/, '') ?? '';
      found(replica.entities.authorities.get(id), 'CA', id);
      const { tag, der } = found((await crls.current()).get(id), 'CRL', id);
      return file(request, 'application/pkix-crl', tag, der);
    }),
    ...ocspRoutes(core, responders),
  ];
}
