import { unique } from '../../support/server.js';
import { aVolume, aVolumeGroup } from '../../support/things.js';

const admins = ['super_admin', 'storage_admin'];
const managers = [...admins, 'volume_manager'];
const readers = [...managers, 'identity_manager', 'viewer'];
const labels = { tier: 'fast' };
const on = (make, body) => async (server) => ({ params: { name: await make(server) }, body });

export const rows = [
  { route: 'GET /v1/volume-groups', roles: readers },
  { route: 'GET /v1/volume-groups/{name}', roles: readers, request: on(aVolumeGroup) },
  {
    route: 'POST /v1/volume-groups',
    roles: managers,
    status: 201,
    request: () => ({ body: { name: unique(), labels } }),
  },
  { route: 'PATCH /v1/volume-groups/{name}', roles: managers, request: on(aVolumeGroup, { labels }) },
  { route: 'DELETE /v1/volume-groups/{name}', roles: managers, status: 204, request: on(aVolumeGroup) },
  { route: 'GET /v1/volumes', roles: readers },
  { route: 'GET /v1/volumes/{name}', roles: readers, request: on(aVolume) },
  {
    route: 'POST /v1/volumes',
    roles: managers,
    status: 201,
    request: async (server) => ({ body: { name: unique(), volumeGroup: await aVolumeGroup(server), labels } }),
  },
  { route: 'PATCH /v1/volumes/{name}', roles: managers, request: on(aVolume, { labels }) },
  {
    route: 'PATCH /v1/volumes/{name}',
    when: 'to move it',
    roles: admins,
    request: async (server) => on(aVolume, { volumeGroup: await aVolumeGroup(server) })(server),
  },
  { route: 'DELETE /v1/volumes/{name}', roles: managers, status: 204, request: on(aVolume) },
  { route: 'GET /v1/settings/storage', roles: [...admins, 'viewer'] },
  { route: 'PUT /v1/settings/storage', roles: admins, request: () => ({ body: { readOnly: false } }) },
];
