import { accessKeyEndpoints } from './access-keys.js';
import { accessPolicyEndpoints } from './access-policies.js';
import { accessRequestEndpoints } from './access-requests.js';
import { acmeEndpoints } from './acme.js';
import { applyEndpoints } from './apply.js';
import { assignmentEndpoints } from './assignments.js';
import { auditEndpoints } from './audit.js';
import { authorityEndpoints } from './authorities.js';
import { authzenEndpoints } from './authzen.js';
import { catalogEndpoints } from './catalogs.js';
import { certificateEndpoints } from './certificates.js';
import { checkEndpoints } from './checks.js';
import { credentialEndpoints } from './credentials.js';
import { decisionEndpoints } from './decisions.js';
import { enrollmentEndpoints } from './enrollment.js';
import { feedEndpoints } from './feed.js';
import { gatewayEndpoints } from './gateway.js';
import { groupEndpoints } from './groups.js';
import { identityEndpoints } from './identities.js';
import { incidentEndpoints } from './incidents.js';
import { loginEndpoints } from './logins.js';
import { operationEndpoints } from './operations.js';
import { policyEndpoints } from './policies.js';
import { reviewEndpoints } from './reviews.js';
import { roleEndpoints } from './roles.js';
import { secondFactorEndpoints } from './second-factors.js';
import { sourceEndpoints } from './sources.js';
import { statusEndpoints } from './status.js';
import { stsEndpoints } from './sts.js';
import { volumeEndpoints } from './volumes.js';
import { webhookEndpoints } from './webhooks.js';

/** Every JSON route, by the name of the client's method for it. */
export const endpoints = {
  ...accessPolicyEndpoints,
  ...accessRequestEndpoints,
  ...auditEndpoints,
  ...certificateEndpoints,
  ...checkEndpoints,
  ...enrollmentEndpoints,
  ...groupEndpoints,
  ...identityEndpoints,
  ...roleEndpoints,
  ...applyEndpoints,
  ...statusEndpoints,
  ...volumeEndpoints,
  ...authorityEndpoints,
  ...acmeEndpoints,
  ...loginEndpoints,
  ...secondFactorEndpoints,
  ...sourceEndpoints,
  ...policyEndpoints,
  ...catalogEndpoints,
  ...accessKeyEndpoints,
  ...stsEndpoints,
  ...feedEndpoints,
  ...gatewayEndpoints,
  ...authzenEndpoints,
  ...reviewEndpoints,
  ...decisionEndpoints,
  ...operationEndpoints,
  ...webhookEndpoints,
  ...credentialEndpoints,
  ...incidentEndpoints,
  ...assignmentEndpoints,
};
