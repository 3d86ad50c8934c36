import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { pageOf, pageQuery, reference, time, ttlSeconds } from './fields.js';

const usage = z.enum(['server', 'client']);

const acmeBinding = z.object({
  id: z.string().describe('The key id (kid) that an ACME client is given'),
  identity: z.string(),
  usage,
  status: z.enum(['unused', 'expired', 'bound', 'deactivated']),
  expiresAt: time.describe('When it can no longer open an account. The account itself does not expire.'),
  createdBy: z.string(),
  createdAt: time,
  account: z
    .object({
      fingerprint: z.string().describe('SHA-256 of the account key (DER), in hex'),
      contact: z.array(z.string()),
      createdAt: time,
    })
    .nullable(),
});

export type AcmeBinding = z.output<typeof acmeBinding>;

const DAY_SECONDS = 86_400;

export const acmeEndpoints = {
  createAcmeBinding: endpoint({
    method: 'POST',
    path: '/v1/acme-bindings',
    summary: 'Make an external account binding, which opens one ACME account for an identity. Its key is shown once.',
    action: 'iam:CreateAcmeBinding',
    status: 201,
    body: z.strictObject({
      identity: reference,
      usage: usage.optional().describe('Of its certificates: server if the identity has dnsNames, else client'),
      ttlSeconds: ttlSeconds.max(366 * DAY_SECONDS).default(7 * DAY_SECONDS),
    }),
    reply: acmeBinding.extend({
      hmacKey: z.string().describe('base64url'),
      directoryUrl: z.string(),
      names: z.array(z.string()).describe('What its account may order at present'),
    }),
  }),
  listAcmeBindings: endpoint({
    method: 'GET',
    path: '/v1/acme-bindings',
    summary: 'List external account bindings with their accounts, oldest first',
    action: 'iam:ListAcmeBindings',
    query: pageQuery.extend({ identity: reference.optional() }),
    reply: pageOf(acmeBinding),
  }),
  deleteAcmeBinding: endpoint({
    method: 'DELETE',
    path: '/v1/acme-bindings/{id}',
    summary: 'Delete a binding and its ACME account. The certificates that it obtained stay valid.',
    action: 'iam:DeleteAcmeBinding',
    status: 204,
  }),
};
