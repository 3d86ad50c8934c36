import { unique } from '../../support/server.js';
import { anIdentity } from '../../support/things.js';
import { EVERY_ROLE } from '../roles.js';

const managers = ['super_admin', 'identity_manager'];
const readers = [...managers, 'usergroup_admin', 'viewer'];
const on = (state, body) => async (server) => ({ params: { name: await anIdentity(server, state) }, body });
const because = { reason: 'a test' };

export const rows = [
  { route: 'GET /v1/whoami', roles: EVERY_ROLE },
  { route: 'GET /v1/identities', roles: readers, request: () => ({ query: { state: 'ACTIVE' } }) },
  { route: 'GET /v1/identities/{name}', roles: readers, request: on('ACTIVE') },
  { route: 'GET /v1/identities/{name}/history', roles: readers, request: on('SUSPENDED') },
  {
    route: 'GET /v1/identities/{name}',
    when: 'of oneself',
    roles: EVERY_ROLE,
    request: (_, { name }) => ({ params: { name } }),
  },
  {
    route: 'POST /v1/identities',
    roles: managers,
    status: 201,
    request: () => ({
      body: { name: unique(), kind: 'service', role: 'member', attributes: { team: 'a' }, dnsNames: ['a.example'] },
    }),
  },
  {
    route: 'PATCH /v1/identities/{name}',
    roles: managers,
    request: on('ACTIVE', { role: 'storage_service', attributes: { team: 'a' }, dnsNames: ['a.example'] }),
  },
  { route: 'POST /v1/identities/{name}/approve', roles: managers, request: on('PENDING_APPROVAL', because) },
  { route: 'POST /v1/identities/{name}/reject', roles: managers, request: on('PENDING_APPROVAL', because) },
  { route: 'POST /v1/identities/{name}/suspend', roles: managers, request: on('ACTIVE', because) },
  { route: 'POST /v1/identities/{name}/resume', roles: managers, request: on('SUSPENDED', because) },
  { route: 'POST /v1/identities/{name}/revoke', roles: managers, request: on('ACTIVE', because) },
];
