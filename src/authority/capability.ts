import { toPem } from '../../ca/index.js';
import { found } from '../refusal.js';
import type { Capability, Core } from '../server/core.js';
import { EVERY_LISTENER, type Incoming, Reply, type Route } from '../server/route.js';
import { trustBundle, trustedAuthorities } from './chain.js';
import { createCrls } from './crls.js';
import { authorityKeys } from './keys.js';

function published(
  path: string,
  summary: string,
  type: string,
  content: (request: Incoming) => Promise<string | Buffer>,
): Route {
  return {
    method: 'GET',
    path,
    summary,
    action: 'anonymous',
    listeners: EVERY_LISTENER,
    accept: (request) => ({ answer: async () => new Reply(200, await content(request), { 'content-type': type }) }),
  };
}

function pkiRoutes(core: Core): Route[] {
  const { replica, clock } = core;
  const crlOf = createCrls(core);
  return [
    published('/pki/ca.pem', 'The trust bundle', 'application/x-pem-file', async () => {
      return trustBundle(replica.directory, clock());
    }),
    published('/pki/crls.pem', 'The current CRL of every CA', 'application/x-pem-file', async () => {
      const crls = await Promise.all(trustedAuthorities(replica.directory, clock()).map(crlOf));
      return crls.map((der) => (der ? toPem('X509 CRL', der) : '')).join('');
    }),
    published('/pki/crl/{file}', "One CA's CRL as DER, at ID.crl", 'application/pkix-crl', async ({ params }) => {
      const id = params.file?.replace(/\.crl$/, '') ?? '';
      return found(await crlOf(found(replica.directory.authorities.get(id), 'CA', id)), 'CRL', id);
    }),
  ];
}

export const authority: Capability = {
  mirrors: [authorityKeys],
  open: (core) => ({ routes: pkiRoutes(core) }),
};
