import type { Kind } from '../kind.js';
import { grants } from './grants.js';
import { groups } from './groups.js';
import { identities } from './identities.js';
import { memberships } from './memberships.js';
import { policies } from './policies.js';
import { roles } from './roles.js';
import { volumeGroups } from './volume-groups.js';
import { volumes } from './volumes.js';

/** An item refers only to the kinds before its own, so they are applied in this order and pruned in the reverse. */
export const KINDS: readonly Kind[] = [roles, policies, volumeGroups, volumes, identities, groups, memberships, grants];
