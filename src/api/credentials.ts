import { z } from 'zod';
import { CREDENTIAL_KINDS } from './choices.js';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time, timeInput } from './fields.js';

const credentialKind = z.enum(CREDENTIAL_KINDS);

export type CredentialKindName = z.output<typeof credentialKind>;

const credential = z.object({
  kind: credentialKind,
  id: z.string(),
  identity: z.string(),
  obtainedBy: z.array(z.string()).describe('The other identities that had a hand in it, an approver included'),
  parent: z.string().nullable().describe('The id of the credential that obtained it, which may have ended since'),
  parentKind: credentialKind.nullable(),
  createdAt: time,
  expiresAt: time.nullable(),
  lastUsedAt: time.nullable(),
});

export type Credential = z.output<typeof credential>;

export const dryRun = z.boolean().default(false).describe('Show the effect, and change nothing');

/** What every remedy takes. */
export const remedyFields = {
  since: timeInput.optional().describe('Spare what was obtained for other identities before this time'),
  dryRun,
};

/** What every remedy gives. */
export const remedyOutcome = z.object({
  ended: z.array(credential),
  remaining: z.array(credential).describe('What is linked to the incident and still works, as far as you may see it'),
  remainingCount: z.int().describe('How many remain, with those that you may not see'),
});

export type RemedyOutcome = z.output<typeof remedyOutcome>;

export const credentialEndpoints = {
  listCredentials: endpoint({
    method: 'GET',
    path: '/v1/credentials',
    summary: 'List the working credentials of every kind that you may see, newest first',
    action: 'self:Read',
    query: pageQuery.extend({
      identity: reference.optional(),
      obtainedBy: reference.optional().describe('Those that this identity had a hand in'),
      kind: credentialKind.optional(),
    }),
    reply: pageOf(credential.extend({ parentEnded: z.boolean().describe('It has a parent, which no longer works') })),
  }),
};
