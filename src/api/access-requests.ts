import { z } from 'zod';
import { PERMISSIONS, SCOPES } from '../policy/model/records.js';
import { permissions } from './access-policies.js';
import { ACCESS_REQUEST_STATES } from './choices.js';
import { endpoint } from './endpoint.js';
import { noFields, pageOf, pageQuery, reason, reference, time, ttlSeconds, volumeName } from './fields.js';

const LONGEST_TTL_SECONDS = 365 * 86_400;

const accessRequest = z.object({
  id: z.string(),
  state: z.enum(ACCESS_REQUEST_STATES),
  identity: z.string().describe('Who asked, and who gets the access'),
  scope: z.enum(SCOPES),
  target: z.string().nullable(),
  permissions: z.array(z.enum(PERMISSIONS)),
  ttlSeconds: z.int().describe('How long the access lasts, counted from its approval'),
  reason: z.string(),
  createdAt: time,
  requiredApprovals: z.int().nullable().describe('Null in your own request'),
  approvals: z.array(z.object({ by: z.string(), at: time, reason: z.string().nullable() })),
  decidedBy: z.string().nullable(),
  decidedAt: time.nullable(),
  decisionReason: z.string().nullable(),
  accessPolicyId: z.string().nullable().describe('The AccessPolicy that its approval made'),
  decidable: z.boolean().describe('It waits, is not your own, and you may grant on its target'),
});

export type AccessRequest = z.output<typeof accessRequest>;

const decision = z.strictObject({ reason: reason.optional() });

export const accessRequestEndpoints = {
  listAccessRequests: endpoint({
    method: 'GET',
    path: '/v1/access-requests',
    summary: 'List your own access requests, and those whose AccessPolicy you could make or list, newest first',
    action: 'self:Read',
    query: pageQuery.extend({
      state: z.enum(ACCESS_REQUEST_STATES).optional(),
      identity: reference.optional(),
      only: z.enum(['own', 'decidable']).optional(),
    }),
    reply: pageOf(accessRequest),
  }),
  createAccessRequest: endpoint({
    method: 'POST',
    path: '/v1/access-requests',
    summary: 'Ask for access to volumes for a time',
    action: 'self:RequestAccess',
    status: 201,
    body: z.strictObject({
      scope: z.enum(SCOPES),
      target: volumeName.nullable().optional().describe('A volume or a volume group; none at system scope'),
      permissions,
      ttlSeconds: ttlSeconds.max(LONGEST_TTL_SECONDS, `must be at most ${LONGEST_TTL_SECONDS}, which is 365 days`),
      reason: reason.regex(/\S/, 'must say why you need the access'),
    }),
    reply: accessRequest,
  }),
  getAccessRequest: endpoint({
    method: 'GET',
    path: '/v1/access-requests/{id}',
    summary: 'Show an access request',
    action: 'self:Read',
    reply: accessRequest,
  }),
  approveAccessRequest: endpoint({
    method: 'POST',
    path: '/v1/access-requests/{id}/approve',
    summary:
      "Approve someone else's access request. The last approval that it needs makes an AccessPolicy that expires",
    action: 'iam:CreateAccessPolicy',
    body: decision,
    reply: accessRequest,
  }),
  rejectAccessRequest: endpoint({
    method: 'POST',
    path: '/v1/access-requests/{id}/reject',
    summary: "Reject someone else's access request",
    action: 'iam:CreateAccessPolicy',
    body: decision,
    reply: accessRequest,
  }),
  cancelAccessRequest: endpoint({
    method: 'POST',
    path: '/v1/access-requests/{id}/cancel',
    summary: 'Withdraw an access request of your own that still waits',
    action: 'self:RequestAccess',
    body: noFields,
    reply: accessRequest,
  }),
};
