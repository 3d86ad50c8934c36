import { invalid, notFound } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { type Incoming, jsonReply, Reply, type Route } from '../../../core/plugin/route.js';
import { identityResource } from '../../../policy/model/resources.js';
import { changeKey, updateAccount } from './account-changes.js';
import { acmeProblem } from './errors.js';
import { downloadCertificate, finalize } from './finalize.js';
import { newAccount } from './new-account.js';
import type { Nonces } from './nonces.js';
import { authorization, getOrder, listOrders, newOrder } from './orders.js';
import { renewalInfo } from './renewal-info.js';
import { SignedRequest } from './requests.js';
import { revoke } from './revocation.js';
import { PATHS, type Urls, urlsFor } from './urls.js';

type Answer = (request: SignedRequest) => Promise<Reply>;

function directory(urls: Urls): Reply {
  const listed = ['newNonce', 'newAccount', 'newOrder', 'revokeCert', 'keyChange', 'renewalInfo'] as const;
  const resources = Object.fromEntries(listed.map((resource) => [resource, urls.to(resource)]));
  return jsonReply(200, { ...resources, meta: { externalAccountRequired: true } });
}

const POSTS: Record<Exclude<keyof typeof PATHS, 'renewalInfo'>, readonly [summary: string, answer: Answer]> = {
  directory: ['the directory', (request) => request.reader().then(() => directory(request.urls))],
  newNonce: ['a nonce', (request) => request.reader().then(() => new Reply(204))],
  newAccount: ['open an account with an external account binding, or find one by its key', newAccount],
  account: ['show, update or deactivate an account', updateAccount],
  keyChange: ["change an account's key", changeKey],
  newOrder: ['order a certificate', newOrder],
  orders: ["list an account's orders", listOrders],
  order: ['show an order', getOrder],
  authorization: ['show or deactivate an authorization', authorization],
  finalize: ['finalize an order with a CSR', finalize],
  certificate: ['download a certificate with its chain', downloadCertificate],
  revokeCert: ['revoke a certificate', revoke],
};

/** RFC 8555. The routes are anonymous to the pipeline, since their credential is the signature in the body. */
export function protocolRoutes(core: Core, nonces: Nonces): Route[] {
  const urlsOf = ({ headers }: Incoming) => urlsFor(core.config, headers.host);

  function stamped({ status, body, headers }: Reply, request: Incoming): Reply {
    const link = [`<${urlsOf(request).to('directory')}>;rel="index"`, headers.link ?? []].flat();
    return new Reply(status, body, { ...headers, link, 'replay-nonce': nonces.issue() });
  }

  const route = (method: Route['method'], path: string, summary: string, accept: Route['accept']): Route => ({
    method,
    path,
    summary: `ACME: ${summary}`,
    action: 'anonymous',
    listeners: ['public'],
    accept,
    refuse: (problem, request) => stamped(acmeProblem(problem), request),
  });

  const unsigned = (method: Route['method'], path: string, summary: string, answer: (urls: Urls) => Reply): Route => ({
    ...route(method, path, summary, (request) => ({ answer: () => stamped(answer(urlsOf(request)), request) })),
    offline: true,
  });

  const signed = (path: string, summary: string, answer: Answer): Route => ({
    takesAccessAway: path === PATHS.revokeCert,
    ...route('POST', path, summary, (http) => {
      const request = new SignedRequest(core, nonces, http, urlsOf(http));
      return {
        resource(entities) {
          const identity = entities.identities.get(request.identityId ?? '');
          return identity && identityResource(entities, identity.name);
        },
        answer: async () => stamped(await answer(request), http),
      };
    }),
  });

  return [
    unsigned('GET', PATHS.directory, 'the directory', directory),
    unsigned('HEAD', PATHS.newNonce, 'a nonce', () => new Reply(200)),
    unsigned('GET', PATHS.newNonce, 'a nonce', () => new Reply(204)),
    route('GET', `${PATHS.renewalInfo}/{id}`, 'when to renew a certificate (RFC 9773)', ({ params }) => ({
      answer: () => renewalInfo(core, params.id ?? ''),
    })),
    unsigned('GET', '/acme/*', 'everything else is read by POST-as-GET', () => {
      throw invalid(
        'WRONG_METHOD',
        `only ${PATHS.directory}, ${PATHS.newNonce} and ${PATHS.renewalInfo}/ID take a GET`,
      );
    }),
    unsigned('POST', '/acme/*', 'there is nothing else', () => {
      throw notFound('ROUTE_NOT_FOUND', `there is no such resource; start from ${PATHS.directory}`);
    }),
    ...Object.entries(POSTS).map(([resource, row]) => signed(PATHS[resource as keyof typeof PATHS], ...row)),
  ];
}
