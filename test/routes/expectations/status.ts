import { ANYONE } from '../roles.js';

export const rows = [
  { route: 'GET /v1/status', roles: ['super_admin', 'storage_admin', 'operator', 'auditor', 'viewer'] },
  { route: 'GET /metrics', roles: ['super_admin', 'operator', 'viewer'] },
  { route: 'GET /healthz', roles: ANYONE },
  { route: 'GET /readyz', roles: ANYONE },
  { route: 'GET /openapi.json', roles: ANYONE },
];
