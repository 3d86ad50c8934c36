import { z } from 'zod';
import { certificateStatus } from './certificates.js';
import { remedyFields, remedyOutcome } from './credentials.js';
import { endpoint } from './endpoint.js';
import { csr, name, pageOf, pageQuery, reason, reference, time, ttlSeconds } from './fields.js';
import { identityKind, identityState } from './identities.js';

export const enrollment = z.object({
  id: z.string(),
  identity: z.string(),
  state: identityState,
  fingerprint: z.string(),
  certificate: z.string().optional(),
  chain: z.string().optional(),
  certificateStatus: certificateStatus.optional().describe('If it is not valid, the machine has to re-enrol'),
});

export type Enrollment = z.output<typeof enrollment>;

const reenrollment = z.object({
  identity: z.string(),
  kind: identityKind,
  state: identityState.describe("The identity's"),
  role: z.string(),
  fingerprint: z.string(),
  key: z
    .enum(['same', 'earlier', 'revoked', 'new'])
    .describe('Whether it is the key that the identity had last, one that it replaced, one that was revoked, or new'),
  from: z.string().nullable(),
  requestedAt: time,
  validCertificates: z.int().describe('The client certificates that an approval would revoke'),
  lastUsedAt: time.nullable().describe('When one of those was last seen in use'),
  lastUsedFrom: z.string().nullable(),
});

export type Reenrollment = z.output<typeof reenrollment>;

const enrollmentToken = z.object({
  id: z.string(),
  identity: z.string().nullable().describe('The one identity that it is bound to'),
  namePattern: z.string(),
  kind: identityKind,
  groups: z.array(z.string()),
  maxUses: z.int(),
  uses: z.int(),
  expiresAt: time,
  createdBy: z.string(),
  createdAt: time,
});

export type EnrollmentToken = z.output<typeof enrollmentToken>;

/** With a CSR file as the body, the other fields come from the query, as text. */
const flag = z.union([z.boolean(), z.enum(['true', 'false']).transform((text) => text === 'true')]);

const YEAR_SECONDS = 366 * 86_400;

export const enrollmentEndpoints = {
  enroll: endpoint({
    method: 'POST',
    path: '/v1/enrollments',
    summary: 'Ask for an identity. With a valid token it is approved at once, and the reply is 201.',
    action: 'anonymous',
    status: 202,
    otherStatus: 201,
    takesCsrFile: true,
    body: z.strictObject({
      csr,
      name: name.optional().describe("The CSR's CN unless given"),
      kind: identityKind.optional(),
      token: reference.optional(),
      reenroll: flag.optional().describe('Ask that this key become the key of the identity that has the name'),
    }),
    reply: enrollment,
  }),
  getEnrollment: endpoint({
    method: 'GET',
    path: '/v1/enrollments/{id}',
    summary: 'See how an enrolment stands, and collect its certificate',
    action: 'anonymous',
    reply: enrollment,
  }),
  listReenrollments: endpoint({
    method: 'GET',
    path: '/v1/reenrollments',
    summary: 'List the keys that wait to re-enrol the identities that you may see, oldest first',
    action: 'self:Read',
    query: pageQuery.extend({ identity: reference.optional() }),
    reply: pageOf(reenrollment),
  }),
  createEnrollmentToken: endpoint({
    method: 'POST',
    path: '/v1/enrollment-tokens',
    summary: 'Make a token that approves enrolments. Its secret is shown once.',
    action: 'iam:CreateEnrollmentToken',
    status: 201,
    body: z.strictObject({
      identity: reference.optional().describe('Bind it to this identity, which it then enrols or re-enrols at once'),
      namePattern: z.string().min(1).max(128).normalize('NFC').default('*').describe('With * and ? as wildcards'),
      kind: identityKind.default('machine'),
      groups: z.array(reference).max(100).default([]),
      maxUses: z.int().min(1).max(1_000_000).default(1),
      ttlSeconds: ttlSeconds.max(YEAR_SECONDS).default(86_400),
    }),
    reply: enrollmentToken.extend({ token: z.string() }),
  }),
  listEnrollmentTokens: endpoint({
    method: 'GET',
    path: '/v1/enrollment-tokens',
    summary: 'List enrolment tokens, oldest first',
    action: 'iam:ListEnrollmentTokens',
    query: pageQuery,
    reply: pageOf(enrollmentToken),
  }),
  deleteEnrollmentToken: endpoint({
    method: 'DELETE',
    path: '/v1/enrollment-tokens/{id}',
    summary: 'Delete an enrolment token',
    action: 'iam:DeleteEnrollmentToken',
    status: 204,
  }),
  revokeEnrollmentToken: endpoint({
    method: 'POST',
    path: '/v1/enrollment-tokens/{id}/revoke',
    summary: 'End an enrolment token that has leaked, and suspend those that it enrolled',
    action: 'iam:DeleteEnrollmentToken',
    body: z.strictObject({
      reason: reason.optional(),
      since: remedyFields.since.describe('Spare those that it enrolled before this time'),
      dryRun: remedyFields.dryRun,
    }),
    reply: remedyOutcome.extend({ suspended: z.array(z.string()) }),
  }),
};
