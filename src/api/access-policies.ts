import { z } from 'zod';
import { PERMISSIONS, SCOPES } from '../policy/model/records.js';
import { endpoint } from './endpoint.js';
import { countedPageOf, countedQuery, reference, time, timeInput } from './fields.js';

const subject = z.union([z.strictObject({ identity: reference }), z.strictObject({ group: reference })], {
  error: 'must be either {"identity": name} or {"group": name}',
});
const scope = z.enum(SCOPES);
const label = z.string().min(1).max(256);
export const permissions = z
  .array(z.enum(PERMISSIONS))
  .min(1)
  .max(16)
  .transform((given) => PERMISSIONS.filter((permission) => given.includes(permission)));

const accessPolicy = z.object({
  id: z.string(),
  name: z.string().nullable(),
  subject,
  scope,
  target: z.string().nullable(),
  permissions: z.array(z.enum(PERMISSIONS)),
  expiresAt: time.nullable(),
  createdAt: time,
  requestId: z.string().optional().describe('The access request whose approval made it'),
});

export type AccessPolicy = z.output<typeof accessPolicy>;

const fields = {
  name: label.nullable().optional(),
  target: reference.nullable().optional().describe('A volume or a volume group; none at system scope'),
  expiresAt: timeInput.nullable().optional(),
};

export const accessPolicyEndpoints = {
  listAccessPolicies: endpoint({
    method: 'GET',
    path: '/v1/access-policies',
    summary: 'List AccessPolicies, oldest first',
    action: 'iam:ListAccessPolicies',
    query: countedQuery.extend({
      identity: reference.optional(),
      group: reference.optional(),
      scope: scope.optional(),
      target: reference.optional(),
    }),
    reply: countedPageOf(accessPolicy),
  }),
  createAccessPolicy: endpoint({
    method: 'POST',
    path: '/v1/access-policies',
    summary: 'Give an identity or a group access to volumes',
    action: 'iam:CreateAccessPolicy',
    status: 201,
    body: z.strictObject({ ...fields, subject, scope, permissions }),
    reply: accessPolicy,
  }),
  getAccessPolicy: endpoint({
    method: 'GET',
    path: '/v1/access-policies/{id}',
    summary: 'Show an AccessPolicy',
    action: 'iam:GetAccessPolicy',
    reply: accessPolicy,
  }),
  updateAccessPolicy: endpoint({
    method: 'PATCH',
    path: '/v1/access-policies/{id}',
    summary: "Change an AccessPolicy's name, permissions or expiry",
    action: 'iam:UpdateAccessPolicy',
    body: z.strictObject({ name: fields.name, permissions: permissions.optional(), expiresAt: fields.expiresAt }),
    reply: accessPolicy,
  }),
  deleteAccessPolicy: endpoint({
    method: 'DELETE',
    path: '/v1/access-policies/{id}',
    summary: 'Delete an AccessPolicy',
    action: 'iam:DeleteAccessPolicy',
    status: 204,
  }),
};
