import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time, timeInput } from './fields.js';

const outcome = z.enum(['success', 'denied']);

const auditRecord = z.object({
  seq: z.int(),
  time,
  actor: z.string(),
  actorId: z.string().nullable().describe('Null when no identity acted'),
  action: z.string(),
  target: z.string(),
  outcome,
  address: z.string().nullable(),
  details: z.record(z.string(), z.unknown()),
  summary: z.string().describe('The record as a sentence, for people. Its wording may change'),
});

export type AuditRecord = z.output<typeof auditRecord>;

export const checkpoint = z.string().regex(/^\d{1,15}:[0-9a-f]{64}$/, 'must be a checkpoint as verify gave it');

export const verification = z.object({
  ok: z.boolean(),
  records: z.int().describe('How many were found sound'),
  brokenAt: z.int().optional(),
  problem: z.string().optional(),
  checkpoint: checkpoint.optional(),
});

export type Verification = z.output<typeof verification>;

const logVerification = verification.extend({
  checkpointCompared: z
    .boolean()
    .optional()
    .describe('With a sound log and an earlier checkpoint: false if its record is archived, so nothing was proved'),
});

export type LogVerification = z.output<typeof logVerification>;

export const auditEndpoints = {
  listAudit: endpoint({
    method: 'GET',
    path: '/v1/audit',
    summary: 'List audit records',
    action: 'audit:ListRecords',
    query: pageQuery.extend({
      actor: reference.optional(),
      action: reference.optional(),
      target: reference.optional().describe('Such as identity:node-1'),
      subject: reference
        .optional()
        .describe(
          'Only grants, requests, memberships, roles and documents of identity:NAME, group:NAME or either NAME',
        ),
      volume: reference.optional().describe('Only this volume, and the grants and requests that reach it'),
      volumeGroup: reference.optional().describe('The same for a volume group and its volumes'),
      after: z.coerce
        .number<number>()
        .int()
        .min(0)
        .optional()
        .describe('Only records after the one of this number. 409 if some of them are no longer in the log'),
      outcome: outcome.optional(),
      since: timeInput.optional(),
      until: timeInput.optional(),
      order: z.enum(['asc', 'desc']).default('asc'),
    }),
    reply: pageOf(auditRecord).extend({
      resumeAfter: z.int().describe('Give this as `after` to read on from here, now or at any later time'),
    }),
  }),
  verifyAudit: endpoint({
    method: 'POST',
    path: '/v1/audit/verify',
    summary: 'Verify the audit chain',
    action: 'audit:Verify',
    changesNothing: true,
    body: z.strictObject({
      checkpoint: checkpoint.optional().describe('An earlier one, which the log must still hold'),
    }),
    reply: logVerification,
  }),
};
