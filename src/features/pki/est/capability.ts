import { readCsr } from '../../../../ca/index.js';
import { notFound, unauthenticated } from '../../../core/errors/refusal.js';
import type { Capability, Core } from '../../../core/plugin/core.js';
import { Reply, type Route } from '../../../core/plugin/route.js';
import type { Entities } from '../../../policy/model/entities.js';
import { crossCertificateOf, trustBundle, trustedAuthorities } from '../authority/chain.js';
import { REENROLL_ROOT, simpleEnroll, simpleReenroll } from './enrollment.js';
import { certificatesReply, textProblem, tokenIn } from './messages.js';

const ROOT = '/.well-known/est';
/** A label (RFC 7030 section 3.2.2) for the clients that send their password only after a 401. */
const TOKEN_ROOT = `${ROOT}/token`;

function estRoute(
  method: Route['method'],
  path: string,
  summary: string,
  accept: Route['accept'],
  more?: Pick<Partial<Route>, 'action' | 'listeners'>,
): Route {
  return { method, path, summary: `EST: ${summary}`, action: 'anonymous', accept, refuse: textProblem, ...more };
}

/** RFC 7030 section 4.1.3: with the cross-certificates, by which a client that knows an old root reaches the new one. */
function caCertificates(entities: Entities, now: number): string {
  const crossCertificates = trustedAuthorities(entities, now).map((ca) => crossCertificateOf(entities, ca));
  // They come first, as OpenSSL takes the first issuer that it finds, and a self-signed one would end the path.
  return crossCertificates.join('') + trustBundle(entities, now);
}

// `readCsr` takes base64 with any white space, PEM and DER, so neither Content-Type nor its encoding is asked.
function operations(core: Core, root: string): Route[] {
  const { replica, clock } = core;
  const reenroll: Route['accept'] = ({ body }) => ({ answer: (asker) => simpleReenroll(core, asker, body) });
  const reenrollment = [
    'POST',
    `${root}/simplereenroll`,
    'renew the certificate that made the call',
    reenroll,
  ] as const;
  return [
    estRoute('GET', `${root}/cacerts`, 'the trust bundle', () => ({
      answer: () => certificatesReply(caCertificates(replica.entities, clock()), 'application/pkcs7-mime'),
    })),
    // RFC 7030 section 4.5.2: no attribute is required of a CSR.
    estRoute('GET', `${root}/csrattrs`, 'what a CSR must hold', () => ({ answer: () => new Reply(204) })),
    estRoute('POST', `${root}/simpleenroll`, 'ask for an identity, and collect its certificate', (request) => {
      const token = tokenIn(request);
      if (token === undefined && root === TOKEN_ROOT) {
        throw unauthenticated('UNAUTHENTICATED', 'give an enrolment token as the Basic password');
      }
      const asked = { csr: readCsr(request.body), token, address: request.address, reenroll: root === REENROLL_ROOT };
      return { answer: ({ actor }) => simpleEnroll(core, actor, asked) };
    }),
    // The public listener never has a caller here, and so only says where to go.
    estRoute(...reenrollment, { listeners: ['public'] }),
    estRoute(...reenrollment, { listeners: ['mtls'], action: 'self:RenewCertificate' }),
  ];
}

function unknownOperation(method: Route['method']): Route {
  return estRoute(method, `${ROOT}/*`, 'there is no other operation', () => {
    throw notFound('ROUTE_NOT_FOUND', `${ROOT} has GET cacerts and csrattrs, and POST simpleenroll and simplereenroll`);
  });
}

export const est: Capability = {
  open: (core) => ({
    routes: [
      ...operations(core, ROOT),
      ...operations(core, TOKEN_ROOT),
      ...operations(core, REENROLL_ROOT),
      unknownOperation('GET'),
      unknownOperation('POST'),
    ],
  }),
};
