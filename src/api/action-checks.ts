import { z } from 'zod';
import { OUTCOMES } from '../policy/decide/data-access.js';
import { REASONS } from '../policy/decide/volume-access.js';
import { LIMITS } from '../policy/documents/limits.js';
import { requestContext, rule } from './checks.js';
import { endpoint } from './endpoint.js';
import { reference } from './fields.js';

export const actionCheck = z.strictObject({
  user: reference,
  // With a stray space or a wildcard, an action would pass an Allow of `*` and miss the Deny that names it.
  action: z.string().regex(/^[\w:./-]{1,256}$/, 'must be one action, such as SELECT or volume:Read'),
  resource: z.string().min(1).max(LIMITS.requestTextLength),
  context: requestContext.optional(),
});

export const tableRestriction = z.object({
  rowFilter: z.string().optional(),
  deniedColumns: z.array(z.string()).optional(),
  allowedColumns: z.array(z.string()).optional(),
  masks: z.record(z.string(), z.string()).optional(),
});

export const actionResult = z.object({
  decision: z.enum(OUTCOMES),
  reason: z.enum(REASONS),
  policy: rule.optional(),
  ...tableRestriction.shape,
  withoutInlinePolicy: tableRestriction
    .optional()
    .describe("The identity's own restriction, where the caller's session policy has added to it"),
});

export type ActionCheck = z.output<typeof actionCheck>;
export type ActionResult = z.output<typeof actionResult>;

export const actionCheckEndpoints = {
  checkActions: endpoint({
    method: 'POST',
    path: '/v1/api/authz/check-batch',
    summary: 'Decide any actions on any resources, at one revision. Asking about anyone else takes authz:Check.',
    action: 'self:CheckAccess',
    changesNothing: true,
    body: z.strictObject({ checks: z.array(actionCheck) }),
    reply: z.object({ results: z.array(actionResult), revision: z.string() }),
  }),
};
