import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time } from './fields.js';

export const stsSession = z.object({
  accessKeyId: z.string(),
  identity: z.string().describe('Whom the credentials act as'),
  heldBy: z.string().describe('Who obtained them: another identity if a role was assumed'),
  sessionName: z.string(),
  narrowed: z.boolean().describe('A session policy limits them'),
  bearer: z.boolean(),
  active: z.boolean().describe('False if the identity, or whatever obtained them, no longer counts'),
  expiration: time,
  createdAt: time,
});

const temporaryCredentials = stsSession.extend({ secretAccessKey: z.string(), sessionToken: z.string() });

export const sessionRequest = z.strictObject({
  role: reference.optional().describe('A service identity. The caller unless given.'),
  durationSeconds: z.int().min(900, 'must be at least 900').max(43_200, 'must be at most 43200').default(3600),
  policy: z
    .union([z.string(), z.record(z.string(), z.unknown())], 'must be a policy document, or its JSON text')
    .optional()
    .describe('Only what this document also allows is allowed'),
  sessionName: z
    .string()
    .regex(/^[\w+=,.@-]{2,64}$/, 'must be 2 to 64 of A-Z a-z 0-9 _ + = , . @ -')
    .default('session'),
  bearer: z
    .boolean()
    .default(true)
    .describe('Whether the session token is a credential by itself. Say false for S3, whose requests show the token.'),
});

export const webIdentityRequest = sessionRequest.extend({
  webIdentityToken: z.string().trim().min(1).max(20_000).describe('An ID token from an OIDC source'),
});

export type StsSession = z.output<typeof stsSession>;
export type TemporaryCredentials = z.output<typeof temporaryCredentials>;
export type SessionRequest = z.output<typeof sessionRequest>;

export const stsEndpoints = {
  assumeRole: endpoint({
    method: 'POST',
    path: '/admin/api/sts/assume-role',
    summary: 'Get temporary credentials for yourself, or, with sts:AssumeRole on it, for a service identity',
    action: 'self:GetSessionToken',
    body: sessionRequest,
    reply: temporaryCredentials,
  }),
  assumeRoleWithWebIdentity: endpoint({
    method: 'POST',
    path: '/admin/api/sts/assume-role-with-web-identity',
    summary: 'Trade an ID token from an OIDC source for temporary credentials',
    action: 'anonymous',
    body: webIdentityRequest,
    reply: temporaryCredentials,
  }),
  listStsSessions: endpoint({
    method: 'GET',
    path: '/admin/api/sts/sessions',
    summary: 'List unexpired temporary credentials, oldest first. Without iam:ListAccessKeys, only your own.',
    action: 'self:Read',
    query: pageQuery.extend({ username: reference.optional().describe('Whom they act as, or who obtained them') }),
    reply: pageOf(stsSession),
  }),
  endStsSession: endpoint({
    method: 'DELETE',
    path: '/admin/api/sts/sessions/{accessKeyId}',
    summary: 'End temporary credentials early, with all that they obtained',
    action: 'iam:DeleteAccessKey',
    selfAction: 'self:ManageAccessKeys',
    status: 204,
  }),
};
