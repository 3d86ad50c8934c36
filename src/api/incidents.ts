import { z } from 'zod';
import { assignment } from './assignments.js';
import { dryRun, remedyFields, remedyOutcome } from './credentials.js';
import { endpoint } from './endpoint.js';
import { labels, reason, reference } from './fields.js';

const MAX_NAMES = 50_000;
const names = z.array(reference).max(MAX_NAMES);

const selection = z
  .strictObject({
    names: names.min(1).optional(),
    group: reference.optional(),
    attributes: labels
      .refine((wanted) => Object.keys(wanted).length > 0, 'must name at least one')
      .optional()
      .describe('Those that have all of these'),
    except: names.default([]).describe('Leave these alone'),
    reason: reason.optional(),
    dryRun,
  })
  .refine(
    ({ names, group, attributes }) => names || group || attributes,
    'give names, a group or attributes; an identity must match all that you give',
  );

const bulkOutcome = z.object({
  changed: z.array(z.string()),
  skipped: z.array(z.object({ name: z.string(), why: z.string() })),
});

export type BulkOutcome = z.output<typeof bulkOutcome>;

export const incidentEndpoints = {
  resetCredentials: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/reset-credentials',
    summary: "End an identity's credentials and all that was obtained with them. Its state, groups and grants stay.",
    action: 'iam:RevokeIdentity',
    body: z.strictObject({ reason: reason.optional(), ...remedyFields }),
    reply: remedyOutcome,
  }),
  offboardIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/offboard',
    summary:
      'Revoke an identity, end the secrets that it was shown or chose for others, and list what it leaves behind',
    action: 'iam:RevokeIdentity',
    body: z.strictObject({
      reason: reason.optional(),
      endObtained: z.boolean().default(false).describe('Also end the certificates that it obtained or approved'),
      ...remedyFields,
    }),
    reply: remedyOutcome.extend({
      changes: z.array(assignment).describe('The grants, memberships, roles and documents that it gave, which stay'),
    }),
  }),
  suspendIdentities: endpoint({
    method: 'POST',
    path: '/v1/bulk/identities/suspend',
    summary: 'Suspend many identities in one commit',
    action: 'iam:SuspendIdentity',
    body: selection,
    reply: bulkOutcome,
  }),
  resumeIdentities: endpoint({
    method: 'POST',
    path: '/v1/bulk/identities/resume',
    summary: 'Resume many identities in one commit',
    action: 'iam:ResumeIdentity',
    body: selection,
    reply: bulkOutcome,
  }),
  revokeIdentities: endpoint({
    method: 'POST',
    path: '/v1/bulk/identities/revoke',
    summary: 'Revoke many identities in one commit',
    action: 'iam:RevokeIdentity',
    body: selection,
    reply: bulkOutcome,
  }),
};
