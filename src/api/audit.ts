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
      outcome: outcome.optional(),
      since: timeInput.optional(),
      until: timeInput.optional(),
      order: z.enum(['asc', 'desc']).default('asc'),
    }),
    reply: pageOf(auditRecord),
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
