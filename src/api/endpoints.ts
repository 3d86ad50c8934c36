import { accessPolicyEndpoints } from './access-policies.js';
import { auditEndpoints } from './audit.js';
import { certificateEndpoints } from './certificates.js';
import { checkEndpoints } from './checks.js';
import { enrollmentEndpoints } from './enrollment.js';
import { groupEndpoints } from './groups.js';
import { identityEndpoints } from './identities.js';
import { roleEndpoints } from './roles.js';
import { statusEndpoints } from './status.js';
import { volumeEndpoints } from './volumes.js';

/** Every JSON route, by the name of the client's method for it. */
export const endpoints = {
  ...accessPolicyEndpoints,
  ...auditEndpoints,
  ...certificateEndpoints,
  ...checkEndpoints,
  ...enrollmentEndpoints,
  ...groupEndpoints,
  ...identityEndpoints,
  ...roleEndpoints,
  ...statusEndpoints,
  ...volumeEndpoints,
};
