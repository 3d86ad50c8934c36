import { randomUUID } from 'node:crypto';

const roles = ['super_admin', 'identity_manager', 'storage_service'];

export const rows = [
  {
    route: 'POST /v1/feed/guards',
    roles,
    status: 201,
    request: () => ({ body: { instance: randomUUID(), host: 'files-1', leaseMs: 50 } }),
  },
  {
    route: 'POST /v1/feed/guards/report',
    roles,
    request: () => ({ body: { guard: randomUUID(), after: `1.${randomUUID()}` } }),
  },
  { route: 'POST /v1/feed/guards/leave', roles, status: 204, request: () => ({ body: { guard: randomUUID() } }) },
  {
    route: 'POST /v1/feed/denials',
    roles,
    status: 204,
    request: () => ({
      body: {
        denials: [{ certificateHash: '0'.repeat(64), volume: 'any', permission: 'read', reason: 'NO_GRANT', at: 1 }],
      },
    }),
  },
];
