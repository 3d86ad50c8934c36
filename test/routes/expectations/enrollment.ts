import { newKey, unique } from '../../support/server.js';
import { aGroup } from '../../support/things.js';
import { ANYONE } from '../roles.js';

const managers = ['super_admin', 'identity_manager'];
const aToken = ({ admin }) => admin.ok.post('/v1/enrollment-tokens');
const fields = async () => ({ csr: (await newKey()).csr, name: unique(), kind: 'machine' });

export const rows = [
  { route: 'POST /v1/enrollments', roles: ANYONE, status: 202, request: async () => ({ body: await fields() }) },
  {
    route: 'POST /v1/enrollments',
    when: 'with a token',
    roles: ANYONE,
    status: 201,
    request: async (server) => ({ body: { ...(await fields()), token: (await aToken(server)).token } }),
  },
  {
    route: 'GET /v1/enrollments/{id}',
    roles: ANYONE,
    request: async ({ anonymous }) => ({
      params: { id: (await anonymous.ok.post('/v1/enrollments', await fields())).id },
    }),
  },
  {
    route: 'POST /v1/enrollment-tokens',
    roles: managers,
    status: 201,
    request: async (server) => ({
      body: { namePattern: 'node-*', kind: 'machine', groups: [await aGroup(server)], maxUses: 2, ttlSeconds: 60 },
    }),
  },
  { route: 'GET /v1/enrollment-tokens', roles: [...managers, 'viewer'] },
  {
    route: 'DELETE /v1/enrollment-tokens/{id}',
    roles: managers,
    status: 204,
    request: async (server) => ({ params: { id: (await aToken(server)).id } }),
  },
];
