import { aVolume } from '../../support/things.js';
import { EVERY_ROLE } from '../roles.js';

const askers = ['super_admin', 'identity_manager', 'storage_service'];
const own = { self: true, volume: 'any', permission: 'read' };
const anothers = async (server) => ({
  identity: 'admin',
  volume: await aVolume(server),
  permission: 'write',
  context: { job: 'backup' },
});

export const rows = [
  { route: 'POST /v1/access/check', roles: askers, request: async (server) => ({ body: await anothers(server) }) },
  { route: 'POST /v1/access/check', when: 'of oneself', roles: EVERY_ROLE, request: () => ({ body: own }) },
  {
    route: 'POST /v1/access/check-batch',
    roles: askers,
    request: async (server) => ({ body: { checks: [own, await anothers(server)] } }),
  },
  {
    route: 'POST /v1/access/check-batch',
    when: 'of oneself',
    roles: EVERY_ROLE,
    request: () => ({ body: { checks: [own] } }),
  },
];
