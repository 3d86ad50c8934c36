import { z } from 'zod';
import { REASONS } from '../policy/decide/volume-access.js';
import { PERMISSIONS } from '../policy/model/records.js';
import { actionCheck } from './action-checks.js';
import { checkResult, requestContext } from './checks.js';
import { remedyFields, remedyOutcome } from './credentials.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time, timeInput } from './fields.js';
import { secondsIn } from './time.js';

const description = z.string().max(256);

export const accessKey = z.object({
  accessKeyId: z.string(),
  username: z.string(),
  userId: z.string(),
  description: z.string(),
  comment: z.string().describe('The description, as other products call it'),
  status: z.enum(['active', 'disabled', 'expired']),
  expiresAt: time.nullable(),
  createdAt: time,
  lastUsedAt: time.nullable(),
  lastUsedFrom: z.string().nullable().describe('Null if a storage service forwarded the request'),
});

export type AccessKey = z.output<typeof accessKey>;

/** Why a signed request proves nobody's identity. */
export const SIGNATURE_FAULTS = [
  'SIGNATURE_MALFORMED',
  'ALGORITHM_UNSUPPORTED',
  'SCOPE_MISMATCH',
  'HEADER_UNSIGNED',
  'CLOCK_SKEW',
  'REQUEST_EXPIRED',
  'PAYLOAD_UNSIGNED',
  'PAYLOAD_MISSING',
  'PAYLOAD_MISMATCH',
  'SIGNATURE_MISMATCH',
  'ACCESS_KEY_UNKNOWN',
  'ACCESS_KEY_DISABLED',
  'ACCESS_KEY_EXPIRED',
  'SESSION_TOKEN_INVALID',
  'SESSION_EXPIRED',
  'SESSION_ENDED',
] as const;

export type SignatureFault = (typeof SIGNATURE_FAULTS)[number];

/** From S3's list of error responses. Any other refusal is 403 AccessDenied. */
const S3_ERRORS: Readonly<Record<string, [status: number, code: string]>> = {
  SIGNATURE_MALFORMED: [400, 'AuthorizationHeaderMalformed'],
  SCOPE_MISMATCH: [400, 'AuthorizationHeaderMalformed'],
  ALGORITHM_UNSUPPORTED: [400, 'InvalidRequest'],
  PAYLOAD_MISSING: [400, 'InvalidRequest'],
  PAYLOAD_MISMATCH: [400, 'XAmzContentSHA256Mismatch'],
  CLOCK_SKEW: [403, 'RequestTimeTooSkewed'],
  SIGNATURE_MISMATCH: [403, 'SignatureDoesNotMatch'],
  ACCESS_KEY_UNKNOWN: [403, 'InvalidAccessKeyId'],
  ACCESS_KEY_DISABLED: [403, 'InvalidAccessKeyId'],
  ACCESS_KEY_EXPIRED: [403, 'InvalidAccessKeyId'],
  SESSION_TOKEN_INVALID: [400, 'InvalidToken'],
  SESSION_ENDED: [400, 'InvalidToken'],
  SESSION_EXPIRED: [400, 'ExpiredToken'],
  VOLUME_UNKNOWN: [404, 'NoSuchBucket'],
};

/** How S3 would refuse a request for this reason. */
export function s3ErrorFor(reason: string): { status: number; code: string } {
  const [status, code] = S3_ERRORS[reason] ?? [403, 'AccessDenied'];
  return { status, code };
}

const headerText = z.string().max(16_384);

export const signatureCheck = z
  .strictObject({
    request: z.strictObject({
      method: z.string().max(32),
      url: z.string().max(32_768).describe('The path and query as they arrived, undecoded'),
      headers: z
        .union([z.record(headerText, z.union([headerText, z.array(headerText).max(64)])), z.array(headerText).max(512)])
        .describe("All of them: by name, or as Node's rawHeaders"),
      bodySha256: z.hash('sha256').optional().describe('In hex, if the body has been read'),
    }),
    region: z.string().min(1).max(64).optional().describe('Any region unless given'),
    volume: reference.optional(),
    permission: z.enum(PERMISSIONS).optional(),
    action: actionCheck.shape.action.optional(),
    resource: actionCheck.shape.resource.optional(),
    context: requestContext.optional(),
  })
  .refine(
    ({ volume, permission, action, resource }) =>
      volume || permission ? volume && permission && !action && !resource : action && resource,
    'give either volume and permission, or action and resource',
  );

export const signatureResult = checkResult.extend({
  reason: z.enum([...REASONS, ...SIGNATURE_FAULTS]),
  detail: z.string().optional().describe('What is wrong with the signature or the key'),
  s3Error: z.object({ status: z.int(), code: z.string() }).optional().describe('How S3 would refuse the request'),
  identity: z.string().optional().describe('Who signed, once that is proven'),
  accessKeyId: z.string().optional(),
  payload: z
    .discriminatedUnion('kind', [
      z.object({ kind: z.literal('verified'), sha256: z.string() }),
      z.object({ kind: z.literal('deferred'), sha256: z.string().describe('Compare the body with this') }),
      z.object({ kind: z.literal('unsigned') }),
      z.object({ kind: z.literal('streaming'), signedChunks: z.boolean(), trailer: z.boolean() }),
    ])
    .optional()
    .describe('What the signature says about the body'),
});

export type SignatureCheck = z.output<typeof signatureCheck>;
export type SignatureResult = z.output<typeof signatureResult>;

export const accessKeyEndpoints = {
  createAccessKey: endpoint({
    method: 'POST',
    path: '/admin/api/iam/access-keys',
    summary: 'Make an access key. Its secret and its token are shown once.',
    action: 'iam:CreateAccessKey',
    selfAction: 'self:ManageAccessKeys',
    status: 201,
    body: z
      .strictObject({
        username: reference.optional(),
        userId: reference.optional().describe("The identity's id, or its name"),
        description: description.default(''),
        comment: description.optional().describe('Another spelling of description'),
        expiresAt: timeInput.nullish(),
        lifetime: z.string().max(64).refine(secondsIn, 'must be a duration such as 12h or 30d').optional(),
      })
      .refine(({ description, comment }) => !description || !comment, 'give description or comment, not both')
      .refine(({ expiresAt, lifetime }) => !expiresAt || !lifetime, 'give expiresAt or lifetime, not both')
      .refine(({ username, userId }) => !username !== !userId, 'give exactly one of username and userId'),
    reply: accessKey.extend({ secretAccessKey: z.string(), token: z.string() }),
  }),
  listAccessKeys: endpoint({
    method: 'GET',
    path: '/admin/api/iam/access-keys',
    summary: 'List access keys, oldest first. Without iam:ListAccessKeys, only your own.',
    action: 'self:Read',
    query: pageQuery.extend({ username: reference.optional() }),
    reply: pageOf(accessKey),
  }),
  getAccessKey: endpoint({
    method: 'GET',
    path: '/admin/api/iam/access-keys/{accessKeyId}',
    summary: 'Show an access key, without its secrets',
    action: 'iam:ListAccessKeys',
    selfAction: 'self:Read',
    reply: accessKey,
  }),
  updateAccessKey: endpoint({
    method: 'PATCH',
    path: '/admin/api/iam/access-keys/{accessKeyId}',
    summary: 'Disable, enable or describe an access key. Disabling ends the temporary credentials that it obtained.',
    action: 'iam:UpdateAccessKey',
    selfAction: 'self:ManageAccessKeys',
    body: z.strictObject({ status: z.enum(['active', 'disabled']).optional(), description: description.nullish() }),
    reply: accessKey,
  }),
  deleteUserAccessKey: endpoint({
    method: 'DELETE',
    path: '/admin/api/iam/users/{username}/access-keys/{accessKeyId}',
    summary: 'Delete an access key, if it belongs to this identity',
    action: 'iam:DeleteAccessKey',
    selfAction: 'self:ManageAccessKeys',
    status: 204,
  }),
  deleteAccessKey: endpoint({
    method: 'DELETE',
    path: '/admin/api/iam/access-keys/{accessKeyId}',
    summary: 'Delete an access key, and end the temporary credentials that it obtained',
    action: 'iam:DeleteAccessKey',
    selfAction: 'self:ManageAccessKeys',
    status: 204,
  }),
  revokeAccessKey: endpoint({
    method: 'POST',
    path: '/admin/api/iam/access-keys/{accessKeyId}/revoke',
    summary: 'Delete an access key that has leaked, and end all that was obtained with it',
    action: 'iam:DeleteAccessKey',
    selfAction: 'self:ManageAccessKeys',
    body: z.strictObject(remedyFields),
    reply: remedyOutcome,
  }),
  checkSignature: endpoint({
    method: 'POST',
    path: '/v1/access/check-signature',
    summary: "Verify an S3 request's Signature V4 and decide its signer's access, in one call",
    action: 'authz:Check',
    changesNothing: true,
    body: signatureCheck,
    reply: signatureResult,
  }),
};
