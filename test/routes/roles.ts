export const EVERY_ROLE = [
  'super_admin',
  'storage_admin',
  'volume_manager',
  'identity_manager',
  'operator',
  'auditor',
  'usergroup_admin',
  'viewer',
  'member',
  'storage_service',
];

/** For a route that needs no credential. */
export const ANYONE = [...EVERY_ROLE, 'anonymous', 'suspended', 'revoked'];
