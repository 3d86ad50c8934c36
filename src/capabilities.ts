import { access } from './access/capability.js';
import { accessKeys } from './access-keys/capability.js';
import { acme } from './acme/capability.js';
import { audit } from './audit/capability.js';
import { authority } from './authority/capability.js';
import { authzen } from './authzen/capability.js';
import { catalogs } from './catalogs/capability.js';
import { certificates } from './certificates/capability.js';
import { consoleFiles } from './console-files/capability.js';
import { decisions } from './decisions/capability.js';
import { enrollment } from './enrollment/capability.js';
import { est } from './est/capability.js';
import { feed } from './feed/capability.js';
import { forwardAuth } from './forward-auth/capability.js';
import { grants } from './grants/capability.js';
import { groups } from './groups/capability.js';
import { identities } from './identities/capability.js';
import { logins } from './logins/capability.js';
import { operations } from './operations/capability.js';
import { policies } from './policies/capability.js';
import { reviews } from './reviews/capability.js';
import { roles } from './roles/capability.js';
import type { Capability } from './server/core.js';
import { sources } from './sources/capability.js';
import { status } from './status/capability.js';
import { sts } from './sts/capability.js';
import { volumes } from './volumes/capability.js';

export const CAPABILITIES: readonly Capability[] = [
  access,
  audit,
  authority,
  certificates,
  enrollment,
  grants,
  groups,
  identities,
  roles,
  status,
  volumes,
  acme,
  est,
  logins,
  sources,
  policies,
  catalogs,
  accessKeys,
  sts,
  feed,
  forwardAuth,
  authzen,
  reviews,
  decisions,
  operations,
  consoleFiles,
];
