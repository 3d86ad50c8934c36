import { access } from './access/capability.js';
import { audit } from './audit/capability.js';
import { authority } from './authority/capability.js';
import { certificates } from './certificates/capability.js';
import { enrollment } from './enrollment/capability.js';
import { grants } from './grants/capability.js';
import { groups } from './groups/capability.js';
import { identities } from './identities/capability.js';
import { roles } from './roles/capability.js';
import type { Capability } from './server/core.js';
import { status } from './status/capability.js';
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
];
