import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, time } from './fields.js';

export const assignment = z.object({
  type: z.enum(['grant', 'membership', 'role', 'policy']),
  subject: z.union([z.object({ identity: z.string() }), z.object({ group: z.string() })]).describe('Who received it'),
  name: z.string().describe('The id of the AccessPolicy, or the name of the group, role or policy document'),
  description: z.string().describe('Such as "read, write on the volume results"'),
  givenBy: z.string(),
  givenAt: time,
});

export type Assignment = z.output<typeof assignment>;

export const assignmentEndpoints = {
  listAssignments: endpoint({
    method: 'GET',
    path: '/v1/identities/{name}/assignments',
    summary: 'List who gave an identity its grants, memberships, role and documents, or those that it gave to others',
    action: 'iam:GetIdentity',
    selfAction: 'self:Read',
    query: pageQuery.extend({ direction: z.enum(['received', 'given']).default('received') }),
    reply: pageOf(assignment),
  }),
};
