import { z } from 'zod';
import { revocationReason } from './certificates.js';
import { OFFLINE_CRL_DAYS } from './choices.js';
import { endpoint } from './endpoint.js';
import { noFields, pageOf, pageQuery, time } from './fields.js';
import { passphrase } from './operations.js';

const DAY = 86_400;

export const MAX_CRL_DAYS = 3660;

/** What the holder of an exported key signs to prove it. No certificate, CRL or OCSP response has this form. */
export const possessionStatement = (id: string): string => `certgate: the key of CA ${id} is kept elsewhere`;

const crl = z.object({
  url: z.string(),
  number: z.string().nullable().describe('Decimal. An imported CRL may have none'),
  thisUpdate: time,
  nextUpdate: time,
  imported: z.boolean().describe('certgate cannot renew it, as the key is not here'),
});

const authority = z.object({
  id: z.string(),
  kind: z.enum(['root', 'external', 'intermediate']).describe("An external CA lies between a company's root and ours"),
  state: z.enum(['pending', 'active', 'retired', 'revoked', 'abandoned']),
  name: z.string().describe('Its common name'),
  parent: z.string().nullable().describe('The id of the CA that signed it'),
  serial: z.string(),
  fingerprint: z.string().describe('SHA-256 of the certificate (DER), in hex'),
  hasKey: z.boolean().describe('Whether certgate holds its private key'),
  keyInHsm: z.boolean().describe('Whether it holds that key in an HSM, and not sealed in the database'),
  notBefore: time,
  notAfter: time.describe('Its own end, or that of a CA above it if that comes first'),
  activatesAt: time.nullable().describe('When a pending intermediate takes over'),
  revokedAt: time.nullable(),
  revocationReason: z.string().nullable(),
  liveCertificates: z.int().describe('Unexpired, unrevoked certificates of identities under it'),
  crl: crl.nullable().describe('The latest that was built or imported'),
  certificate: z.string().describe('PEM'),
});

export type AuthorityView = z.output<typeof authority>;

const afterSeconds = z
  .int()
  .min(0)
  .max(366 * DAY)
  .optional()
  .describe('How long it is only published before it issues. The setting caRolloverSeconds unless given');
const force = z.boolean().default(false).describe('Go ahead even if that ends the certificate of this call');
const crls = z.string().min(1).describe('One or more CRLs, PEM');
const authorities = z.object({ items: z.array(authority) });

export const authorityEndpoints = {
  listAuthorities: endpoint({
    method: 'GET',
    path: '/v1/authorities',
    summary: 'List the CAs, the oldest first',
    action: 'ca:ListAuthorities',
    query: pageQuery,
    reply: pageOf(authority),
  }),
  rotateIntermediate: endpoint({
    method: 'POST',
    path: '/v1/authorities/rotate',
    summary: 'Make the next intermediate under the present root',
    action: 'ca:RotateAuthority',
    status: 201,
    body: z.strictObject({ afterSeconds }),
    reply: authority,
  }),
  rotateRoot: endpoint({
    method: 'POST',
    path: '/v1/authorities/rotate-root',
    summary: 'Make a new root, and the next intermediate under it',
    action: 'ca:RotateAuthority',
    status: 201,
    body: z.strictObject({ afterSeconds }),
    reply: authority,
  }),
  requestIntermediate: endpoint({
    method: 'POST',
    path: '/v1/authorities/requests',
    summary: "Make a key and a CSR for the next intermediate, for an offline root or a company's CA to sign",
    action: 'ca:RotateAuthority',
    status: 201,
    body: z.strictObject({ keyType: z.enum(['p256', 'p384']).default('p256') }),
    reply: z.object({ id: z.string(), csr: z.string() }),
  }),
  importIntermediate: endpoint({
    method: 'POST',
    path: '/v1/authorities/import',
    summary: 'Take in the intermediate that was signed for a CSR, with the CAs above it',
    action: 'ca:RotateAuthority',
    status: 201,
    body: z.strictObject({
      chain: z.string().min(1).describe('The intermediate and every CA up to the root, PEM, in any order'),
      crls: crls.optional(),
      allowMissingCrls: z.boolean().default(false),
      afterSeconds,
      force,
    }),
    reply: authority,
  }),
  activateAuthority: endpoint({
    method: 'POST',
    path: '/v1/authorities/{id}/activate',
    summary: 'Let a pending intermediate take over now',
    action: 'ca:RotateAuthority',
    body: noFields,
    reply: authority,
  }),
  revokeAuthority: endpoint({
    method: 'POST',
    path: '/v1/authorities/{id}/revoke',
    summary: 'Revoke a CA, which ends every CA and certificate under it',
    action: 'ca:RotateAuthority',
    body: z.strictObject({ reason: revocationReason.default('cACompromise'), force }),
    reply: authority,
  }),
  exportRootKey: endpoint({
    method: 'POST',
    path: '/v1/authorities/{id}/export-key',
    summary: "Give a copy of a root's key, encrypted with a passphrase",
    action: 'ca:RotateAuthority',
    body: z.strictObject({ passphrase }),
    reply: z.object({ key: z.string().describe('Encrypted PKCS#8, PEM'), certificate: z.string(), crlUrl: z.string() }),
  }),
  removeRootKey: endpoint({
    method: 'POST',
    path: '/v1/authorities/{id}/remove-key',
    summary: "Delete a root's key, on proof that a copy is kept elsewhere",
    action: 'ca:RotateAuthority',
    body: z.strictObject({
      proof: z.base64().describe(`The key's signature on "${possessionStatement('ID')}", with SHA-256`),
      crlDays: z
        .int()
        .min(1)
        .max(MAX_CRL_DAYS)
        .default(OFFLINE_CRL_DAYS)
        .describe('The life of the last CRL signed here'),
    }),
    reply: authority,
  }),
  importCrls: endpoint({
    method: 'POST',
    path: '/v1/crls/import',
    summary: 'Take in CRLs of CAs whose keys are not here. A CA that they list is revoked',
    action: 'ca:RotateAuthority',
    body: z.strictObject({ crls, force }),
    reply: authorities,
  }),
  republishCrls: endpoint({
    method: 'POST',
    path: '/v1/crls/republish',
    summary: 'Sign a new CRL for every CA whose key is here',
    action: 'ca:RepublishCrls',
    body: noFields,
    reply: z.object({ items: z.array(crl.extend({ authority: z.string() })) }),
  }),
  listNodeNames: endpoint({
    method: 'GET',
    path: '/v1/node-names',
    summary: 'List the host names that are kept for nodes, and for which no server certificate is issued',
    action: 'ca:ListAuthorities',
    query: pageQuery,
    reply: pageOf(z.object({ name: z.string(), createdAt: time })),
  }),
  releaseNodeName: endpoint({
    method: 'DELETE',
    path: '/v1/node-names/{name}',
    summary: 'Free a host name that no node has any more',
    action: 'ca:RotateAuthority',
    status: 204,
  }),
};
