import { unique } from '../../support/server.js';
import { aRole } from '../../support/things.js';

const readers = ['super_admin', 'identity_manager', 'viewer'];
const onRole = (body) => async (server) => ({ params: { name: await aRole(server) }, body });
const actions = ['authz:Check'];

export const rows = [
  { route: 'GET /v1/roles', roles: readers },
  { route: 'GET /v1/roles/{name}', roles: readers, request: onRole() },
  {
    route: 'POST /v1/roles',
    roles: ['super_admin'],
    status: 201,
    request: () => ({ body: { name: unique(), actions } }),
  },
  { route: 'PATCH /v1/roles/{name}', roles: ['super_admin'], request: onRole({ actions }) },
  { route: 'DELETE /v1/roles/{name}', roles: ['super_admin'], status: 204, request: onRole() },
];
