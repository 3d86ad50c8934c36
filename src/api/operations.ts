import { z } from 'zod';
import { checkpoint, verification } from './audit.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, time, timeInput } from './fields.js';

const MIN_PASSPHRASE_LENGTH = 12;

export const passphrase = z
  .string()
  .min(MIN_PASSPHRASE_LENGTH, `must have at least ${MIN_PASSPHRASE_LENGTH} characters`)
  .max(1024);

/** An audit record exactly as it was signed. */
export const signedRecord = z.strictObject({
  seq: z.int().positive(),
  time,
  actor: z.string(),
  actorId: z.string().nullable(),
  action: z.string(),
  target: z.string(),
  outcome: z.enum(['success', 'denied']),
  address: z.string().nullable(),
  details: z.string(),
  mac: z.string().regex(/^[0-9a-f]{64}$/, 'must be 64 hex digits'),
});

export type SignedRecord = z.output<typeof signedRecord>;

const after = checkpoint
  .nullable()
  .describe('The checkpoint of the record before the first; null at the start of the log');

export const backupEndpoint = endpoint({
  method: 'POST',
  path: '/v1/backup',
  summary: 'Take a backup. The reply is the encrypted file.',
  action: 'system:Backup',
  body: z.strictObject({ passphrase }),
});

export const operationEndpoints = {
  exportAudit: endpoint({
    method: 'GET',
    path: '/v1/audit/export',
    summary: 'List the oldest audit records with their MACs, up to the first that is not older than `before`',
    action: 'audit:Archive',
    query: pageQuery.extend({ before: timeInput }),
    reply: pageOf(signedRecord).extend({ after }),
  }),
  archiveAudit: endpoint({
    method: 'POST',
    path: '/v1/audit/archive',
    summary: 'Remove the audit records that have been exported, up to a checkpoint',
    action: 'audit:Archive',
    body: z.strictObject({ after, checkpoint }),
    reply: z.object({ removed: z.int(), checkpoint }),
  }),
  verifyAuditArchive: endpoint({
    method: 'POST',
    path: '/v1/audit/verify-archive',
    summary: 'Verify a run of exported audit records',
    action: 'audit:Verify',
    changesNothing: true,
    body: z.strictObject({ after, records: z.array(signedRecord).min(1).max(1000) }),
    reply: verification,
  }),
};
