import { aGrant, aGroup, aVolume } from '../../support/things.js';

const managers = ['super_admin', 'identity_manager'];
const readers = [...managers, 'viewer'];
const onGrant = (body) => async (server) => ({
  params: { id: await aGrant(server, { group: await aGroup(server) }) },
  body,
});
const terms = { name: 'backups', permissions: ['read', 'write'], expiresAt: '2999-01-01T00:00:00Z' };

export const rows = [
  { route: 'GET /v1/access-policies', roles: readers },
  { route: 'GET /v1/access-policies/{id}', roles: readers, request: onGrant() },
  {
    route: 'POST /v1/access-policies',
    roles: managers,
    status: 201,
    request: async (server) => ({
      body: { subject: { group: await aGroup(server) }, scope: 'volume', target: await aVolume(server), ...terms },
    }),
  },
  { route: 'PATCH /v1/access-policies/{id}', roles: managers, request: onGrant(terms) },
  { route: 'DELETE /v1/access-policies/{id}', roles: managers, status: 204, request: onGrant() },
];
