import type { Capability } from '../core/plugin/core.js';
import { accessKeys } from '../features/authn/access-keys/capability.js';
import { credentials } from '../features/authn/credentials/capability.js';
import { incidents } from '../features/authn/incidents/capability.js';
import { logins } from '../features/authn/logins/capability.js';
import { outgrownLogins } from '../features/authn/outgrown-logins/capability.js';
import { sources } from '../features/authn/sources/capability.js';
import { sts } from '../features/authn/sts/capability.js';
import { accessRequests } from '../features/authz/access-requests/capability.js';
import { apply } from '../features/authz/apply/capability.js';
import { assignments } from '../features/authz/assignments/capability.js';
import { authzen } from '../features/authz/authzen/capability.js';
import { catalogs } from '../features/authz/catalogs/capability.js';
import { access } from '../features/authz/checks/capability.js';
import { decisions } from '../features/authz/decision-log/capability.js';
import { feed } from '../features/authz/feed/capability.js';
import { forwardAuth } from '../features/authz/forward-auth/capability.js';
import { grants } from '../features/authz/grants/capability.js';
import { policies } from '../features/authz/policies/capability.js';
import { reviews } from '../features/authz/reviews/capability.js';
import { audit } from '../features/ops/audit/capability.js';
import { backup } from '../features/ops/backup/capability.js';
import { consoleFiles } from '../features/ops/console-files/capability.js';
import { masterKeys } from '../features/ops/master-keys/capability.js';
import { callerWarnings } from '../features/ops/monitoring/callers.js';
import { monitoring } from '../features/ops/monitoring/capability.js';
import { status } from '../features/ops/monitoring/status.js';
import { retention } from '../features/ops/retention/capability.js';
import { webhooks } from '../features/ops/webhooks/capability.js';
import { acme } from '../features/pki/acme/capability.js';
import { authority } from '../features/pki/authority/capability.js';
import { certificates } from '../features/pki/certificates/capability.js';
import { enrollment } from '../features/pki/enrollment/capability.js';
import { est } from '../features/pki/est/capability.js';
import { groups } from '../features/registry/groups/capability.js';
import { identities } from '../features/registry/identities/capability.js';
import { roles } from '../features/registry/roles/capability.js';
import { volumes } from '../features/registry/volumes/capability.js';

export const CAPABILITIES: readonly Capability[] = [
  access,
  audit,
  authority,
  certificates,
  enrollment,
  grants,
  accessRequests,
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
  apply,
  catalogs,
  accessKeys,
  sts,
  feed,
  forwardAuth,
  authzen,
  reviews,
  decisions,
  monitoring,
  backup,
  masterKeys,
  retention,
  webhooks,
  consoleFiles,
  credentials,
  incidents,
  callerWarnings,
  // After those whose rules may raise a person.
  outgrownLogins,
  // Last, so that its rule sees what the others' rules have given or taken away.
  assignments,
];
