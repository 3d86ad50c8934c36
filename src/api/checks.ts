import { z } from 'zod';
import { REASONS } from '../policy/decide/volume-access.js';
import { PERMISSIONS } from '../policy/model/records.js';
import { endpoint } from './endpoint.js';
import { reference } from './fields.js';

const scalar = z.union([z.string().max(4096), z.number(), z.boolean()]);

export const requestContext = z
  .record(z.string().max(256), z.union([scalar, z.array(scalar).max(256)]))
  .describe('Values for the conditions in policy documents');

export const rule = z.object({
  type: z.enum(['role', 'accessPolicy', 'document', 'session']),
  id: z.string(),
  sid: z.string().optional(),
});

export const certificateHash = z.string().regex(/^[0-9a-f]{64}$/, 'must be the SHA-256 of the DER, in lower-case hex');

export const check = z
  .strictObject({
    identity: reference.optional(),
    certificate: z.string().min(1).optional().describe('PEM or base64 DER. Of a chain, the first is meant.'),
    certificateHash: certificateHash.optional().describe("The SHA-256 of a certificate's DER, in lower-case hex"),
    serial: reference.optional(),
    self: z.literal(true).optional(),
    volume: reference,
    permission: z.enum(PERMISSIONS),
    context: requestContext.optional(),
    log: z.boolean().optional().describe('Put it in the decision log even if it is allowed'),
  })
  .refine(
    ({ identity, certificate, certificateHash: hash, serial, self }) =>
      +!!identity + +!!certificate + +!!hash + +!!serial + +!!self === 1,
    'give exactly one subject: identity, certificate, certificateHash, serial or self',
  );

export const checkResult = z.object({
  allowed: z.boolean(),
  reason: z.enum(REASONS),
  policy: rule.optional(),
  revision: z.string(),
});

export type Check = z.output<typeof check>;
export type CheckResult = z.output<typeof checkResult>;

export const checkEndpoints = {
  check: endpoint({
    method: 'POST',
    path: '/v1/access/check',
    summary: 'Ask whether a subject may use a volume. Asking about anyone else takes authz:Check.',
    action: 'self:CheckAccess',
    changesNothing: true,
    body: check,
    reply: checkResult,
  }),
  checkBatch: endpoint({
    method: 'POST',
    path: '/v1/access/check-batch',
    summary: 'Make many checks at one revision. Asking about anyone else takes authz:Check.',
    action: 'self:CheckAccess',
    changesNothing: true,
    body: z.strictObject({ checks: z.array(check) }),
    reply: z.object({ results: z.array(checkResult) }),
  }),
};
