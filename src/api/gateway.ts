import { z } from 'zod';
import { REASONS } from '../policy/decide/volume-access.js';
import { SIGNATURE_FAULTS, signatureCheck, signatureResult } from './access-keys.js';
import { requestContext } from './checks.js';
import { endpoint } from './endpoint.js';
import { reference } from './fields.js';

export const MOST_PERMISSION_QUESTIONS = 500;

const permissionsQuestion = z
  .strictObject({
    accessKeyId: reference.optional().describe('Of an access key or of temporary credentials'),
    certificateHash: z.hash('sha256').lowercase().optional().describe('The SHA-256 of its DER, in lower-case hex'),
    volume: reference,
    context: requestContext.optional(),
  })
  .refine(
    ({ accessKeyId, certificateHash }) => !accessKeyId !== !certificateHash,
    'give exactly one of accessKeyId and certificateHash',
  );

const reason = z
  .enum([...REASONS, ...SIGNATURE_FAULTS, 'NOT_ALLOWED'])
  .describe('GRANTED, or why not. NOT_ALLOWED says that you may not ask about this identity or volume.');
const permissionsAnswer = z.object({ read: reason, write: reason, delete: reason });

export type PermissionsQuestion = z.output<typeof permissionsQuestion>;
export type PermissionsAnswer = z.output<typeof permissionsAnswer>;

export const gatewayEndpoints = {
  identifySigner: endpoint({
    method: 'POST',
    path: '/v1/access/signer',
    summary: 'Verify an S3 request that names no bucket. It is allowed if its signer is in good standing.',
    action: 'authz:Check',
    changesNothing: true,
    body: z.strictObject({ request: signatureCheck.shape.request, region: signatureCheck.shape.region }),
    reply: signatureResult,
  }),
  checkPermissions: endpoint({
    method: 'POST',
    path: '/v1/access/permissions',
    summary: 'Ask what credentials may do on volumes, to filter a list or review a transfer. It proves no signature.',
    action: 'authz:Check',
    changesNothing: true,
    body: z.strictObject({ questions: z.array(permissionsQuestion).max(MOST_PERMISSION_QUESTIONS) }),
    reply: z.object({ answers: z.array(permissionsAnswer).describe('In order') }),
  }),
};
