import { newKey, unique } from '../../support/server.js';
import { anIdentity } from '../../support/things.js';
import { EVERY_ROLE } from '../roles.js';

const managers = ['super_admin', 'identity_manager'];
const readers = [...managers, 'operator', 'viewer'];
const asking = async () => ({ csr: (await newKey()).csr, ttlSeconds: 3600 });
const anothers = (body) => async (server) => ({ params: { serial: (await server.identity(unique())).serial }, body });

export const rows = [
  {
    route: 'POST /v1/identities/{name}/certificates',
    roles: managers,
    status: 201,
    request: async (server) => ({ params: { name: await anIdentity(server) }, body: await asking() }),
  },
  {
    route: 'POST /v1/certificates/renew',
    roles: EVERY_ROLE,
    status: 201,
    request: async () => ({ body: await asking() }),
  },
  { route: 'GET /v1/certificates', roles: readers },
  { route: 'GET /v1/certificate-expiries', roles: readers },
  {
    route: 'GET /v1/certificates',
    when: 'of oneself',
    roles: EVERY_ROLE,
    request: (_, { name }) => ({ query: { identity: name } }),
  },
  { route: 'GET /v1/certificates/{serial}', roles: readers, request: anothers() },
  {
    route: 'GET /v1/certificates/{serial}',
    when: 'of oneself',
    roles: EVERY_ROLE,
    request: (_, { serial }) => ({ params: { serial } }),
  },
  { route: 'POST /v1/certificates/{serial}/revoke', roles: managers, request: anothers({ reason: 'keyCompromise' }) },
];
