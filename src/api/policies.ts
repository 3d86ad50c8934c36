import { z } from 'zod';
import { actionCheckEndpoints } from './action-checks.js';
import { endpoint } from './endpoint.js';
import { name, pageOf, pageQuery, reference, time } from './fields.js';
import { iamGroupEndpoints } from './iam-groups.js';

/** Left as it came: the compiler judges it, and names the path to a fault. */
export const documentInput = z
  .unknown()
  .refine((value) => value !== undefined, 'is required')
  .describe('A policy document, as an object or as JSON text');

const json = z.record(z.string(), z.unknown());
const remarks = z.array(z.object({ path: z.string().describe('Such as Statement[1].Effect'), message: z.string() }));
const versionNumber = z.coerce.number<number>().int().min(1).max(1_000_000_000);
const expectedVersion = z
  .int()
  .min(0)
  .optional()
  .describe('409 unless this is the current version; 0 for a new policy');

const policy = z.object({
  id: z.string(),
  name: z.string(),
  document: json,
  version: z.int(),
  builtIn: z.boolean(),
  attachmentCount: z.int(),
  createdAt: time,
  updatedAt: time,
});

const savedPolicy = policy.extend({ warnings: remarks });

const policyVersion = z.object({
  version: z.int(),
  createdAt: time,
  createdBy: z.string(),
  restoredFrom: z.int().nullable().describe('The version that a rollback copied'),
});

const statementChange = z.object({
  change: z.enum(['added', 'removed', 'changed']),
  sid: z.string().optional(),
  before: json.optional(),
  after: json.optional(),
});

const attachment = z.object({ type: z.enum(['group', 'user']), name: z.string() });
const validation = z.object({ valid: z.boolean(), errors: remarks, warnings: remarks });

const holders = z.strictObject({
  groups: z.array(reference).max(1000).default([]),
  users: z.array(reference).max(1000).default([]),
});

const draft = z.strictObject({
  name: reference.describe('The policy that the draft would create or replace'),
  document: z.unknown().optional().describe('The draft. Without it, the policy as it is; null to suppose it deleted.'),
  attach: holders.optional(),
  detach: holders.optional(),
  identity: reference.optional().describe('Look at this identity alone'),
  volume: reference.optional().describe('Look at this volume alone'),
  limit: z.int().min(1).max(10_000).default(1000),
});

const access = z
  .enum(['allowed', 'denied', 'conditional'])
  .describe('conditional: by the context or time of a request');

const accessChange = z.object({
  identity: z.string(),
  volume: z.string(),
  permission: z.enum(['read', 'write', 'delete']),
  change: z.enum(['gain', 'loss', 'altered']).describe('altered: conditional before and after, on other terms'),
  before: access,
  after: access,
});

const simulation = z.object({
  changes: z.array(accessChange),
  totals: z.object({
    identities: z.int().describe('How many have any change'),
    gain: z.int(),
    loss: z.int(),
    altered: z.int(),
    conditional: z.int().describe('How many of the changes depend on a condition'),
  }),
  truncated: z.boolean().describe('There are more changes than are listed'),
  complete: z.boolean().describe('False if time ran out, so that the totals are too low'),
  warnings: remarks,
  revision: z.string(),
});

export type Policy = z.output<typeof policy>;
export type PolicyVersion = z.output<typeof policyVersion>;
export type StatementChange = z.output<typeof statementChange>;
export type Attachment = z.output<typeof attachment>;
export type Validation = z.output<typeof validation>;
export type Draft = z.output<typeof draft>;
export type AccessChange = z.output<typeof accessChange>;
export type Simulation = z.output<typeof simulation>;

const groupAndPolicy = {
  method: 'POST',
  body: z.strictObject({ groupName: reference, policyName: reference }),
  reply: z.object({ groupName: z.string(), policyName: z.string() }),
} as const;

const userAndPolicy = {
  method: 'POST',
  body: z.strictObject({ username: reference, policyName: reference }),
  reply: z.object({ username: z.string(), policyName: z.string() }),
} as const;

export const policyEndpoints = {
  listPolicies: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies',
    summary: 'List the policies that the caller may read with iam:GetPolicy, by name, with their documents',
    action: 'iam:ListPolicies',
    query: pageQuery.extend({ search: reference.optional() }),
    reply: pageOf(policy),
  }),
  putPolicy: endpoint({
    method: 'POST',
    path: '/admin/api/iam/policies',
    summary: 'Create a policy, or give an existing one a new version',
    action: 'iam:PutPolicy',
    status: 201,
    body: z.strictObject({ name, document: documentInput, expectedVersion }),
    reply: savedPolicy,
  }),
  getPolicy: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies/{name}',
    summary: 'Show a policy',
    action: 'iam:GetPolicy',
    reply: policy,
  }),
  deletePolicy: endpoint({
    method: 'DELETE',
    path: '/admin/api/iam/policies/{name}',
    summary: 'Delete a policy and its history. One that is attached takes detach=true.',
    action: 'iam:DeletePolicy',
    status: 204,
    query: z.strictObject({ detach: z.union([z.boolean(), z.stringbool()], 'must be true or false').optional() }),
  }),
  listPolicyVersions: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies/{name}/versions',
    summary: "List a policy's versions, newest first",
    action: 'iam:GetPolicy',
    query: pageQuery,
    reply: pageOf(policyVersion),
  }),
  getPolicyVersion: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies/{name}/versions/{version}',
    summary: 'Show one version, with its document',
    action: 'iam:GetPolicy',
    reply: policyVersion.extend({ document: json }),
  }),
  diffPolicy: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies/{name}/diff',
    summary: 'Compare two versions statement by statement; by default the current one with the one before',
    action: 'iam:GetPolicy',
    query: z.strictObject({ from: versionNumber.optional(), to: versionNumber.optional() }),
    reply: z.object({ from: z.int(), to: z.int(), changes: z.array(statementChange) }),
  }),
  rollBackPolicy: endpoint({
    method: 'POST',
    path: '/admin/api/iam/policies/{name}/rollback',
    summary: "Save an earlier version's document as a new version",
    action: 'iam:PutPolicy',
    body: z.strictObject({ version: z.int().min(1), expectedVersion }),
    reply: savedPolicy,
  }),
  listPolicyAttachments: endpoint({
    method: 'GET',
    path: '/admin/api/iam/policies/{name}/attachments',
    summary: 'List the groups, then the users, that a policy is attached to',
    action: 'iam:GetPolicy',
    query: pageQuery,
    reply: pageOf(attachment),
  }),
  attachGroupPolicy: endpoint({
    ...groupAndPolicy,
    path: '/admin/api/iam/attach-group-policy',
    summary: 'Attach a policy to a group',
    action: 'iam:AttachPolicy',
  }),
  addGroupPolicy: endpoint({
    ...groupAndPolicy,
    path: '/admin/api/iam/groups/{groupName}/policies',
    summary: 'Attach a policy to a group, as attach-group-policy does',
    action: 'iam:AttachPolicy',
    body: groupAndPolicy.body.omit({ groupName: true }),
  }),
  detachGroupPolicy: endpoint({
    ...groupAndPolicy,
    path: '/admin/api/iam/detach-group-policy',
    summary: 'Detach a policy from a group',
    action: 'iam:DetachPolicy',
  }),
  attachUserPolicy: endpoint({
    ...userAndPolicy,
    path: '/admin/api/iam/attach-user-policy',
    summary: 'Attach a policy to an identity of any kind',
    action: 'iam:AttachPolicy',
  }),
  addUserPolicy: endpoint({
    ...userAndPolicy,
    path: '/admin/api/iam/users/{username}/policies',
    summary: 'Attach a policy to an identity, as attach-user-policy does',
    action: 'iam:AttachPolicy',
    body: userAndPolicy.body.omit({ username: true }),
  }),
  detachUserPolicy: endpoint({
    ...userAndPolicy,
    path: '/admin/api/iam/detach-user-policy',
    summary: 'Detach a policy from an identity',
    action: 'iam:DetachPolicy',
  }),
  validatePolicy: endpoint({
    method: 'POST',
    path: '/admin/api/iam/validate-policy',
    summary: 'Find the faults in a draft. Send it as text, so that malformed JSON is reported like any other fault.',
    action: 'iam:ListPolicies',
    changesNothing: true,
    body: z.strictObject({
      document: documentInput,
      name: reference
        .optional()
        .describe('The policy that it would replace, to find the Denies that its holders have besides'),
    }),
    reply: validation,
  }),
  lintPolicies: endpoint({
    method: 'GET',
    path: '/admin/api/iam/lint-policies',
    summary: 'Validate each stored policy that the caller may read, by name',
    action: 'iam:ListPolicies',
    query: pageQuery.extend({ search: reference.optional() }),
    reply: pageOf(validation.extend({ name: z.string(), version: z.int() })),
  }),
  simulatePolicy: endpoint({
    method: 'POST',
    path: '/admin/api/iam/simulate-policy',
    summary: 'Show who would gain or lose volume access if a draft were applied. It also takes iam:GetPolicy.',
    action: 'authz:ReviewAccess',
    changesNothing: true,
    body: draft,
    reply: simulation,
  }),
  ...iamGroupEndpoints,
  ...actionCheckEndpoints,
};
