import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { csr, name, pageOf, pageQuery, reference, time, ttlSeconds } from './fields.js';
import { identityKind, identityState } from './identities.js';

export const enrollment = z.object({
  id: z.string(),
  identity: z.string(),
  state: identityState,
  fingerprint: z.string(),
  certificate: z.string().optional(),
  chain: z.string().optional(),
});

export type Enrollment = z.output<typeof enrollment>;

const enrollmentToken = z.object({
  id: z.string(),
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
  createEnrollmentToken: endpoint({
    method: 'POST',
    path: '/v1/enrollment-tokens',
    summary: 'Make a token that approves enrolments. Its secret is shown once.',
    action: 'iam:CreateEnrollmentToken',
    status: 201,
    body: z.strictObject({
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
};
