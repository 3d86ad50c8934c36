import { unique } from '../../support/server.js';
import { EVERY_ROLE } from '../roles.js';

const volumeManagers = ['super_admin', 'storage_admin', 'volume_manager'];

export const rows = [
  {
    route: 'POST /v1/apply',
    roles: volumeManagers,
    request: () => ({ body: { config: { name: unique(), volumeGroups: [{ name: unique() }] } } }),
  },
  {
    route: 'POST /v1/apply',
    when: 'as a dry run',
    roles: ['super_admin', 'identity_manager'],
    request: () => ({ body: { config: { identities: [{ name: unique() }] }, dryRun: true } }),
  },
  { route: 'GET /v1/apply/progress', roles: EVERY_ROLE },
  { route: 'GET /v1/export', roles: [...volumeManagers, 'identity_manager', 'usergroup_admin', 'viewer'] },
];
