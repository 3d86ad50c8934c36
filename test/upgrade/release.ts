import { fileURLToPath } from 'node:url';

export const RELEASES = fileURLToPath(new URL('./releases/', import.meta.url));

// The stored installations were made for this test, and nothing trusts their keys.
export const PASSPHRASE = 'throwaway test data';
export const PASSWORD = 'a throwaway test password';

/** Replies that do not depend on the day or on the node. What a release answered is stored beside its backup. */
export const RECORDED = [
  '/v1/identities?kind=machine',
  '/v1/identities/person',
  '/v1/groups/fleet',
  '/v1/roles/deployer',
  '/v1/volume-groups',
  '/v1/volumes',
  '/v1/access-policies',
  '/v1/enrollment-tokens',
  '/v1/settings/storage',
  '/v1/volumes/logs/access',
  '/v1/sources/directory',
  '/admin/api/iam/policies/no-deletes',
  '/v1/audit?target=identity:gone',
];
