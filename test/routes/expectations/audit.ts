const auditors = ['super_admin', 'auditor'];

export const rows = [
  { route: 'GET /v1/audit', roles: auditors, request: () => ({ query: { order: 'desc' } }) },
  { route: 'POST /v1/audit/verify', roles: auditors },
];
