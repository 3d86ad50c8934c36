import { z } from 'zod';
import { IDENTITY_KINDS, IDENTITY_STATES } from '../policy/model/records.js';
import { CERTIFICATE_GAPS } from './choices.js';
import { endpoint } from './endpoint.js';
import {
  countedPageOf,
  description,
  labels,
  labelsPatch,
  name,
  pageOf,
  pageQuery,
  reason,
  reference,
  sortedQuery,
  time,
} from './fields.js';
import { ipAddress } from './ip-address.js';

export const identityKind = z.enum(IDENTITY_KINDS);
export const identityState = z.enum(IDENTITY_STATES);

const LABEL = '[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?';
const dnsName = z
  .string()
  .max(253)
  .regex(/^[!-~]+$/, 'must be ASCII; write an international name in its xn-- form')
  .toLowerCase()
  .regex(new RegExp(`^${LABEL}(?:\\.${LABEL})*$`), 'must be a host name, without wildcard or final dot')
  .refine(
    (text) => !/(?:^|\.)(?:\d+|0x[\da-f]*)$/.test(text),
    'must be a host name, not an IP address; give those as ipAddresses',
  );
const dnsNames = z.array(dnsName).max(100);
const ipAddresses = z.array(ipAddress).max(100);

export const identity = z.object({
  id: z.string(),
  name: z.string(),
  description: z.string(),
  kind: identityKind,
  source: z.string(),
  state: identityState,
  stateReason: z.string().nullable(),
  stateChangedAt: time,
  holds: z.array(z.enum(['manager', 'source'])).describe('Who suspended it'),
  vouchedUntil: time.nullable(),
  role: z.string(),
  groups: z.array(z.string()),
  policies: z.array(z.string()).describe('Policy documents attached directly'),
  attributes: z.record(z.string(), z.string()),
  dnsNames: z.array(z.string()),
  ipAddresses: z.array(z.string()),
  fingerprint: z.string().nullable().describe('SHA-256 of the public key (DER) that it enrolled with, in hex'),
  enrolledFrom: z.string().nullable(),
  sponsor: z.string().nullable(),
  createdAt: time,
});

export type Identity = z.output<typeof identity>;

export type CertificateGap = (typeof CERTIFICATE_GAPS)[number];

const withReason = z.strictObject({ reason: reason.optional() });
const withFingerprint = withReason.extend({
  fingerprint: reference
    .nullish()
    .describe(
      'Refuse if the waiting key is another. With null, refuse if there is a key. For a re-enrolment it is required, and picks the key.',
    ),
});

export const identityEndpoints = {
  whoami: endpoint({
    method: 'GET',
    path: '/v1/whoami',
    summary: 'Show the caller',
    action: 'self:Read',
    reply: identity.extend({
      actions: z.array(z.string()).describe('The API actions that it holds, on some resource at least'),
      scopedActions: z
        .record(z.string(), z.array(z.string()))
        .describe(
          'Those that it may not now use on `*`, each with the types of resource where it may, such as `volume:`',
        ),
      credential: z.object({ type: z.string(), id: z.string() }),
    }),
  }),
  listIdentities: endpoint({
    method: 'GET',
    path: '/v1/identities',
    summary: 'List identities by name',
    action: 'iam:ListIdentities',
    query: sortedQuery.extend({
      state: identityState.optional(),
      kind: identityKind.optional(),
      role: reference.optional(),
      source: reference.optional(),
      group: reference.optional(),
      withoutCertificate: z
        .enum(['any', ...CERTIFICATE_GAPS])
        .optional()
        .describe('Those without a valid client certificate, by what became of their latest'),
      search: reference.optional().describe('Part of the name, in any case'),
    }),
    reply: countedPageOf(identity),
  }),
  createIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities',
    summary: 'Create an identity, which waits for approval',
    action: 'iam:CreateIdentity',
    status: 201,
    body: z.strictObject({
      name,
      kind: identityKind.default('machine'),
      description: description.optional(),
      role: reference.optional(),
      attributes: labels.optional(),
      dnsNames: dnsNames.optional(),
      ipAddresses: ipAddresses.optional(),
      reuseName: z.boolean().optional().describe('Take the name of a revoked identity'),
    }),
    reply: identity,
  }),
  getIdentity: endpoint({
    method: 'GET',
    path: '/v1/identities/{name}',
    summary: 'Show an identity',
    action: 'iam:GetIdentity',
    selfAction: 'self:Read',
    reply: identity,
  }),
  getIdentityHistory: endpoint({
    method: 'GET',
    path: '/v1/identities/{name}/history',
    summary: "List the steps of an identity's lifecycle, newest first",
    action: 'iam:GetIdentity',
    selfAction: 'self:Read',
    query: pageQuery,
    reply: pageOf(z.object({ time, step: z.string(), actor: z.string(), reason: z.string().nullable() })),
  }),
  updateIdentity: endpoint({
    method: 'PATCH',
    path: '/v1/identities/{name}',
    summary: "Change an identity's role, description, attributes, DNS names or IP addresses",
    action: 'iam:UpdateIdentity',
    body: z.strictObject({
      role: reference.nullable().optional(),
      description: description.nullish(),
      attributes: labelsPatch.optional(),
      dnsNames: dnsNames.nullable().optional(),
      ipAddresses: ipAddresses.nullable().optional(),
    }),
    reply: identity,
  }),
  approveIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/approve',
    summary: 'Approve a waiting identity or a re-enrolment, and issue a certificate for the key that waits',
    action: 'iam:ApproveIdentity',
    body: withFingerprint,
    reply: identity,
  }),
  rejectIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/reject',
    summary: 'Delete a waiting identity and free its name, or drop the key of a re-enrolment',
    action: 'iam:RejectIdentity',
    body: withFingerprint,
    reply: identity,
  }),
  suspendIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/suspend',
    summary: "Stop all of an identity's credentials until it is resumed",
    action: 'iam:SuspendIdentity',
    body: withReason,
    reply: identity,
  }),
  resumeIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/resume',
    summary: "Lift a manager's suspension",
    action: 'iam:ResumeIdentity',
    body: withReason,
    reply: identity,
  }),
  revokeIdentity: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/revoke',
    summary: 'End an identity and all of its credentials for good',
    action: 'iam:RevokeIdentity',
    body: withReason,
    reply: identity,
  }),
};
