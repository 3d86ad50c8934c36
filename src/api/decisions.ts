import { z } from 'zod';
import { rule } from './checks.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time, timeInput } from './fields.js';

const decision = z.object({
  time,
  askedBy: z.string(),
  subject: z.string(),
  action: z.string(),
  resource: z.string(),
  allowed: z.boolean(),
  reason: z.string(),
  policy: rule.nullable(),
});

const counts = z.object({
  hour: time,
  allowed: z.int(),
  denied: z.int(),
  dropped: z.int().describe('Those that should have been logged, and were not'),
});

export type LoggedDecision = z.output<typeof decision>;
export type DecisionCounts = z.output<typeof counts>;

export const decisionEndpoints = {
  listDecisions: endpoint({
    method: 'GET',
    path: '/v1/decisions',
    summary: 'List logged access decisions, newest first',
    action: 'authz:ListDecisions',
    query: pageQuery.extend({
      subject: reference.optional(),
      resource: reference.optional().describe("A volume's name, or another resource as it was asked about"),
      outcome: z.enum(['allowed', 'denied']).optional(),
      since: timeInput.optional(),
      until: timeInput.optional(),
    }),
    reply: pageOf(decision),
  }),
  countDecisions: endpoint({
    method: 'GET',
    path: '/v1/decisions/counts',
    summary: 'Count all decisions, logged or not, by the hour',
    action: 'authz:ListDecisions',
    query: z.strictObject({ hours: z.coerce.number<number>().int().min(1).max(744).default(24) }),
    reply: z.object({ hours: z.array(counts).describe('Oldest first, ending with this hour') }),
  }),
};
