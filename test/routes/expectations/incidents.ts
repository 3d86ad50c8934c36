import { newKey } from '../../support/server.js';
import { anIdentity } from '../../support/things.js';
import { EVERY_ROLE } from '../roles.js';

const managers = ['super_admin', 'identity_manager'];
const onOne = async (server) => ({ params: { name: await anIdentity(server) }, body: { reason: 'a test' } });
const onMany = (state) => async (server) => ({ body: { names: [await anIdentity(server, state)] } });
const aKeyOf = async ({ admin }, username) => ({
  params: { accessKeyId: (await admin.ok.post('/admin/api/iam/access-keys', { username })).accessKeyId },
});

export const rows = [
  { route: 'POST /v1/identities/{name}/reset-credentials', roles: managers, request: onOne },
  { route: 'POST /v1/identities/{name}/offboard', roles: managers, request: onOne },
  { route: 'POST /v1/bulk/identities/suspend', roles: managers, request: onMany('ACTIVE') },
  { route: 'POST /v1/bulk/identities/resume', roles: managers, request: onMany('SUSPENDED') },
  { route: 'POST /v1/bulk/identities/revoke', roles: managers, request: onMany('ACTIVE') },
  {
    route: 'POST /v1/enrollment-tokens/{id}/revoke',
    roles: managers,
    request: async ({ admin }) => ({ params: { id: (await admin.ok.post('/v1/enrollment-tokens')).id } }),
  },
  {
    route: 'POST /admin/api/iam/access-keys/{accessKeyId}/revoke',
    roles: managers,
    request: async (server) => aKeyOf(server, await anIdentity(server)),
  },
  {
    route: 'POST /admin/api/iam/access-keys/{accessKeyId}/revoke',
    when: "of one's own",
    roles: EVERY_ROLE,
    request: (server, { name }) => aKeyOf(server, name.startsWith('a-') ? name : 'admin'),
  },
  { route: 'GET /v1/credentials', roles: EVERY_ROLE },
  {
    route: 'GET /v1/credentials',
    when: 'of another',
    roles: [...managers, 'viewer', 'operator', 'usergroup_admin'],
    request: () => ({ query: { identity: 'admin' } }),
  },
  {
    route: 'GET /v1/reenrollments',
    roles: EVERY_ROLE,
    async request(server) {
      const [name, { csr }] = [await anIdentity(server), await newKey()];
      await server.anonymous.ok.post('/v1/enrollments', { name, csr, reenroll: true });
      return {};
    },
  },
  {
    route: 'GET /v1/identities/{name}/assignments',
    roles: [...managers, 'usergroup_admin', 'viewer'],
    request: async (server) => ({ params: { name: await anIdentity(server, 'ACTIVE', { role: 'viewer' }) } }),
  },
];
