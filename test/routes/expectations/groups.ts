import { unique } from '../../support/server.js';
import { aGroup, anIdentity } from '../../support/things.js';

const managers = ['super_admin', 'identity_manager'];
const ofMembers = [...managers, 'usergroup_admin'];
const readers = [...ofMembers, 'viewer'];
const onGroup = async (server) => ({ params: { name: await aGroup(server) } });
const onPair = async (server) => ({ params: { name: await aGroup(server), identity: await anIdentity(server) } });

export const rows = [
  { route: 'GET /v1/groups', roles: readers },
  { route: 'GET /v1/groups/{name}', roles: readers, request: onGroup },
  { route: 'POST /v1/groups', roles: managers, status: 201, request: () => ({ body: { name: unique() } }) },
  {
    route: 'PATCH /v1/groups/{name}',
    roles: managers,
    request: async (server) => ({ ...(await onGroup(server)), body: { description: 'Night shift' } }),
  },
  { route: 'DELETE /v1/groups/{name}', roles: managers, status: 204, request: onGroup },
  { route: 'PUT /v1/groups/{name}/members/{identity}', roles: ofMembers, request: onPair },
  {
    route: 'DELETE /v1/groups/{name}/members/{identity}',
    roles: ofMembers,
    status: 204,
    async request(server) {
      const { params } = await onPair(server);
      await server.admin.ok.put(`/v1/groups/${params.name}/members/${params.identity}`);
      return { params };
    },
  },
];
