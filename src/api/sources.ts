import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time } from './fields.js';
import { identity } from './identities.js';
import { connectionTestSchema, groupMapping, ldapSettingsSchema, oidcSettingsSchema } from './source-settings.js';

export const sourceName = z
  .string()
  .regex(/^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/, 'must be 1 to 64 of A-Z a-z 0-9 . _ - and begin with a letter or digit')
  .refine((text) => text.toLowerCase() !== 'local', 'must not be "local", which stands for certgate itself');

const { bindPassword, ...ldapShown } = ldapSettingsSchema.shape;
const { clientSecret: _, ...oidcShown } = oidcSettingsSchema.shape;

const choices = {
  keepSecret: z
    .boolean()
    .optional()
    .describe('Keep the stored secret; only for servers or an issuer that it was given for'),
  existingPeople: z
    .enum(['keep', 'suspend'])
    .optional()
    .describe('Needed when a source with people moves. keep: it is the same directory. suspend: it is another.'),
};

/** The server checks the settings again as a whole, once it has filled in a secret that is kept. */
export const sourceInput = z.discriminatedUnion('type', [
  z.strictObject({ ...ldapShown, bindPassword, ...choices }),
  oidcSettingsSchema.extend(choices),
]);

export type SourceInput = z.output<typeof sourceInput>;

export const SYNC_CHANGES = ['created', 'approved', 'updated', 'suspended', 'resumed', 'deleted', 'skipped'] as const;

const syncChange = z.object({ name: z.string(), change: z.enum(SYNC_CHANGES), detail: z.string() });
const syncCounts = z.record(z.enum(SYNC_CHANGES), z.int());

const syncReport = z.object({
  dryRun: z.boolean(),
  people: z.int().describe('How many the directory lists'),
  counts: syncCounts,
  changes: z.array(syncChange).optional().describe('For a caller who may list identities'),
  warnings: z.array(z.string()),
});

const syncProgress = z.object({
  phase: z.enum(['people', 'groups', 'applying']),
  done: z.int(),
  total: z.int().nullable(),
});

const syncStatus = z.object({
  running: syncProgress.nullable(),
  lastAttemptAt: time.nullable(),
  lastSuccessAt: time.nullable(),
  error: z.string().nullable().describe('Why the last attempt failed'),
  counts: syncCounts.nullable().describe('Of the last success'),
  warnings: z.array(z.string()).describe('What is amiss with its mapped groups, as the directory last showed them'),
});

const facts = {
  name: z.string(),
  hasSecret: z.boolean(),
  people: z.int().describe('How many identities it has, less the revoked'),
  sync: syncStatus,
  createdAt: time,
  updatedAt: time,
};

const source = z.discriminatedUnion('type', [
  z.object({ ...facts, ...ldapShown }),
  z.object({ ...facts, ...oidcShown }),
]);

const excludedPerson = z.object({
  name: z.string(),
  externalId: z.string(),
  reason: z.enum(['rejected', 'revoked', 'nameRevoked']),
});

const testedPerson = z.object({
  name: z.string(),
  identity: z.string().nullable().describe('The identity that a login would reach or create'),
  externalGroups: z.array(z.string()).describe('For OIDC, the mapped ones that they had at their last login'),
  mappings: z.array(groupMapping).describe('Those that match'),
  role: z.string().nullable(),
  groups: z.array(z.string()),
  attributes: z.record(z.string(), z.string()),
  refusal: z.string().nullable().describe('Why a login would be refused, although it proved who they are'),
});

const sourceTest = connectionTestSchema.extend({
  unmatchedMappings: z.array(groupMapping).describe('For OIDC, those that match nobody who has logged in'),
  person: testedPerson.optional(),
});

export type SourceTest = z.output<typeof sourceTest>;
export type TestedPerson = z.output<typeof testedPerson>;
export type Source = z.output<typeof source>;
export type SyncChange = z.output<typeof syncChange>;
export type SyncCounts = z.output<typeof syncCounts>;
export type SyncProgress = z.output<typeof syncProgress>;
export type SyncReport = z.output<typeof syncReport>;
export type SyncStatus = z.output<typeof syncStatus>;
export type ExcludedPerson = z.output<typeof excludedPerson>;

export const sourceEndpoints = {
  listSources: endpoint({
    method: 'GET',
    path: '/v1/sources',
    summary: 'List identity sources by name',
    action: 'iam:ListSources',
    query: pageQuery,
    reply: pageOf(source),
  }),
  getSource: endpoint({
    method: 'GET',
    path: '/v1/sources/{name}',
    summary: 'Show a source, without its secret',
    action: 'iam:GetSource',
    reply: source,
  }),
  putSource: endpoint({
    method: 'PUT',
    path: '/v1/sources/{name}',
    summary: 'Create or replace an LDAP or OIDC source',
    action: 'iam:PutSource',
    body: sourceInput,
    reply: source,
  }),
  deleteSource: endpoint({
    method: 'DELETE',
    path: '/v1/sources/{name}',
    summary: 'Delete a source, and suspend its people',
    action: 'iam:DeleteSource',
    status: 204,
  }),
  testSource: endpoint({
    method: 'POST',
    path: '/v1/sources/{name}/test',
    summary: 'Try a source step by step, and say which step fails and why',
    action: 'iam:TestSource',
    changesNothing: true,
    body: z.strictObject({
      person: reference.optional().describe('Also show what a login under this name would give'),
    }),
    reply: sourceTest,
  }),
  syncSource: endpoint({
    method: 'POST',
    path: '/v1/sources/{name}/sync',
    summary: 'Bring identities into line with a source, and say what changed',
    action: 'iam:SyncSource',
    body: z.strictObject({ dryRun: z.boolean().default(false) }),
    reply: syncReport,
  }),
  getSyncStatus: endpoint({
    method: 'GET',
    path: '/v1/sources/{name}/sync',
    summary: 'Show how far a running sync is, and how the last one ended',
    action: 'iam:SyncSource',
    reply: syncStatus,
  }),
  listExcludedPeople: endpoint({
    method: 'GET',
    path: '/v1/sources/{name}/excluded',
    summary: 'List the people whom a rejection or a revocation keeps out',
    action: 'iam:GetSource',
    query: pageQuery,
    reply: pageOf(excludedPerson),
  }),
  readmitPerson: endpoint({
    method: 'POST',
    path: '/v1/sources/{name}/readmit',
    summary: 'Give an excluded person a new identity, which waits for approval',
    action: 'iam:PutSource',
    status: 201,
    body: z.strictObject({ externalId: z.string().min(1).max(4096) }),
    reply: identity,
  }),
};
