import { z } from 'zod';
import { IDENTITY_STATES, PERMISSIONS, SCOPES } from '../policy/model/records.js';
import { DEFAULT_UNUSED_DAYS } from './choices.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time } from './fields.js';

export const MOST_REPORTED_USES = 1000;

const permissions = z.array(z.enum(PERMISSIONS));

const row = z.object({
  identity: z.string().nullable().describe('Null for what is given to a group without members'),
  state: z.enum(IDENTITY_STATES).nullable(),
  group: z.string().nullable().describe('The group that it comes through'),
  type: z.enum(['accessPolicy', 'document']),
  id: z.string().describe("An AccessPolicy's id, or a policy document's name"),
  name: z.string().nullable().describe("An AccessPolicy's name"),
  scope: z.enum(SCOPES).nullable(),
  target: z.string().nullable(),
  permissions,
  expiresAt: time.nullable(),
  use: z.enum(['used', 'unused', 'tooNew']).describe('Within the last `days`'),
  unusedPermissions: permissions,
  lastUsedAt: time.nullable().describe('Of this grant or document, by this identity'),
  grantLastUsedAt: time.nullable().describe('Of this grant or document, by anyone'),
  identityLastUsedAt: time.nullable().describe('Of any access, by this identity'),
});

const report = pageOf(row).extend({
  days: z.int(),
  recordedSince: time.describe('No use before this is known'),
  lagSeconds: z.int().describe('A use may take this long to show'),
});

export type ReportRow = z.output<typeof row>;
export type AccessReport = z.output<typeof report>;

export const accessReportEndpoints = {
  reportAccess: endpoint({
    method: 'GET',
    path: '/v1/access/report',
    summary: 'List all access to a volume group or the system, with its last use, by identity',
    action: 'authz:ReviewAccess',
    query: pageQuery.extend({
      volumeGroup: reference.optional(),
      identity: reference.optional(),
      days: z.coerce.number<number>().int().min(1).max(3650).default(DEFAULT_UNUSED_DAYS),
      use: row.shape.use.optional(),
    }),
    reply: report,
  }),
  reportUses: endpoint({
    method: 'POST',
    path: '/v1/feed/uses',
    summary: 'Tell of the requests that a guard allowed by itself',
    action: 'authz:FollowChanges',
    status: 204,
    body: z.strictObject({
      uses: z
        .array(
          z.strictObject({
            identity: reference,
            volume: reference,
            permission: z.enum(PERMISSIONS),
            at: z.int().min(1).describe("By certgate's clock, in milliseconds since the epoch"),
          }),
        )
        .max(MOST_REPORTED_USES),
    }),
  }),
};
