import { unique } from '../../support/server.js';
import { aVolume } from '../../support/things.js';
import { EVERY_ROLE } from '../roles.js';

const managers = ['super_admin', 'identity_manager'];
const terms = async (server) => ({
  scope: 'volume',
  target: await aVolume(server),
  permissions: ['read'],
  ttlSeconds: 60,
  reason: 'a restore',
});
const askedBy = async (server, asker) => (await asker.ok.post('/v1/access-requests', await terms(server))).id;

/** A caller who cannot ask gets an id that nothing has. */
const onOwn = (body) => async (server, caller) => ({
  params: { id: await askedBy(server, caller).catch(() => 'none') },
  body,
});
const onAnothers = async (server) => ({
  params: { id: await askedBy(server, await server.identity(unique('asker'))) },
  body: { reason: 'as agreed' },
});

export const rows = [
  { route: 'GET /v1/access-requests', roles: EVERY_ROLE },
  {
    route: 'POST /v1/access-requests',
    roles: EVERY_ROLE,
    status: 201,
    request: async (server) => ({ body: await terms(server) }),
  },
  { route: 'GET /v1/access-requests/{id}', roles: EVERY_ROLE, request: onOwn() },
  { route: 'POST /v1/access-requests/{id}/cancel', roles: EVERY_ROLE, request: onOwn({}) },
  { route: 'POST /v1/access-requests/{id}/approve', roles: managers, request: onAnothers },
  { route: 'POST /v1/access-requests/{id}/reject', roles: managers, request: onAnothers },
];
