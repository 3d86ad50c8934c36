import { z } from 'zod';
import { OUTCOMES } from '../policy/decide/paths.js';
import { PERMISSIONS, SCOPES } from '../policy/model/records.js';
import { accessReportEndpoints } from './access-report.js';
import { checkResult, requestContext, rule } from './checks.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time } from './fields.js';

const permissions = z.array(z.enum(PERMISSIONS));

const path = rule.extend({
  name: z.string().optional().describe("An AccessPolicy's name"),
  group: z.string().optional().describe('The group that it comes through'),
  scope: z.enum(SCOPES).optional(),
  expiresAt: time.optional(),
  effect: z.enum(['allow', 'deny']),
  conditional: z.boolean(),
});

const reviewItem = z.object({
  identity: z.string(),
  volume: z.string(),
  permissions: permissions.describe('What a check without context allows now'),
  conditional: permissions.describe('Those that depend on a condition, whether or not they are allowed now'),
  via: z.array(path.extend({ permissions })),
});

const explanation = checkResult.extend({
  summary: z.string().describe('The reason in a sentence'),
  paths: z.array(path.extend({ outcome: z.enum(OUTCOMES) })).describe('All that bears on this volume'),
  groupsWithAccess: z.array(z.string()).describe('When no grant was found: groups that have an AccessPolicy for it'),
});

export type AccessPath = z.output<typeof path>;
export type ReviewItem = z.output<typeof reviewItem>;
export type Explanation = z.output<typeof explanation>;

export const reviewEndpoints = {
  reviewVolume: endpoint({
    method: 'GET',
    path: '/v1/volumes/{name}/access',
    summary: 'List who can reach a volume, by name',
    action: 'authz:ReviewAccess',
    query: pageQuery,
    reply: pageOf(reviewItem),
  }),
  reviewIdentity: endpoint({
    method: 'GET',
    path: '/v1/identities/{name}/access',
    summary: 'List the volumes that an identity can reach, by name',
    action: 'authz:ReviewAccess',
    selfAction: 'self:CheckAccess',
    query: pageQuery,
    reply: pageOf(reviewItem),
  }),
  explainAccess: endpoint({
    method: 'POST',
    path: '/v1/access/explain',
    summary: 'Show the path from an identity to a volume, or what is missing',
    action: 'authz:ReviewAccess',
    changesNothing: true,
    body: z.strictObject({
      identity: reference,
      volume: reference,
      permission: z.enum(PERMISSIONS),
      context: requestContext.optional(),
    }),
    reply: explanation,
  }),
  ...accessReportEndpoints,
};
