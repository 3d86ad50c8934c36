import { ANYONE } from '../roles.js';

export const rows = [
  { route: 'GET /pki/ca.pem', roles: ANYONE },
  { route: 'GET /pki/crls.pem', roles: ANYONE },
  {
    route: 'GET /pki/crl/{file}',
    roles: ANYONE,
    request: async ({ admin }) => ({ params: { file: `${(await admin.ok.get('/v1/status')).authorities[0].id}.crl` } }),
  },
];
