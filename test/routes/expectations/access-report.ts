export const rows = [
  { route: 'GET /v1/access/report', roles: ['super_admin', 'identity_manager', 'viewer', 'auditor'] },
  {
    route: 'POST /v1/feed/uses',
    roles: ['super_admin', 'identity_manager', 'storage_service'],
    status: 204,
    request: () => ({ body: { uses: [{ identity: 'admin', volume: 'any', permission: 'read', at: 1 }] } }),
  },
];
