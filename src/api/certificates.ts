import { z } from 'zod';
import { CERTIFICATE_STATUSES, REVOCATION_CHOICES } from './choices.js';
import { remedyFields, remedyOutcome } from './credentials.js';
import { endpoint } from './endpoint.js';
import { countedPageOf, countedQuery, csr, reference, time, timeInput, ttlSeconds } from './fields.js';
import { ipAddress } from './ip-address.js';

export const revocationReason = z.enum(REVOCATION_CHOICES);
export const certificateStatus = z.enum(CERTIFICATE_STATUSES);
const usage = z.enum(['client', 'server']);

export const issuedCertificate = z.object({
  serial: z.string(),
  certificate: z.string().describe('The leaf, PEM'),
  chain: z.string().describe('Its intermediates, PEM'),
  notAfter: time,
});

export type IssuedCertificate = z.output<typeof issuedCertificate>;

const certificate = z.object({
  serial: z.string(),
  identity: z.string(),
  usage,
  dnsNames: z.array(z.string()),
  ipAddresses: z.array(z.string()),
  status: certificateStatus,
  fingerprint: z.string().describe('SHA-256 of the public key (DER), in hex'),
  issuer: z.string().describe('The id of the CA that signed it'),
  notBefore: time,
  notAfter: time,
  revokedAt: time.nullable(),
  revocationReason: z.string().nullable(),
  obtainedBy: z
    .array(z.string())
    .describe('The other identities that had a hand in obtaining it, an approver included'),
});

export type Certificate = z.output<typeof certificate>;

const dnsName = z.string().min(1).max(253);

const ONLY_FOR_SERVERS = 'only a certificate with the usage "server" has them';

const request = z
  .strictObject({
    csr,
    ttlSeconds: ttlSeconds.optional(),
    usage: usage.default('client').describe("A server certificate is for the identity's dnsNames and ipAddresses"),
    // A query gives a field that appears once as a string.
    dnsNames: z
      .union([z.array(dnsName).min(1).max(100), dnsName.transform((name) => [name])])
      .optional()
      .describe("Which of the identity's dnsNames. With neither this nor ipAddresses, all of both"),
    ipAddresses: z
      .union([z.array(ipAddress).min(1).max(100), ipAddress.transform((address) => [address])])
      .optional()
      .describe("Which of the identity's ipAddresses"),
  })
  .refine(({ usage, dnsNames }) => usage === 'server' || !dnsNames, {
    path: ['dnsNames'],
    error: ONLY_FOR_SERVERS,
  })
  .refine(({ usage, ipAddresses }) => usage === 'server' || !ipAddresses, {
    path: ['ipAddresses'],
    error: ONLY_FOR_SERVERS,
  });

export const certificateEndpoints = {
  issueCertificate: endpoint({
    method: 'POST',
    path: '/v1/identities/{name}/certificates',
    summary: 'Issue a certificate to an ACTIVE identity',
    action: 'iam:IssueCertificate',
    status: 201,
    takesCsrFile: true,
    body: request,
    reply: issuedCertificate,
  }),
  renewCertificate: endpoint({
    method: 'POST',
    path: '/v1/certificates/renew',
    summary: 'Issue a certificate to the identity whose certificate made the call',
    action: 'self:RenewCertificate',
    status: 201,
    takesCsrFile: true,
    body: request,
    reply: issuedCertificate,
  }),
  listCertificates: endpoint({
    method: 'GET',
    path: '/v1/certificates',
    summary: 'List certificates, those that end soonest first',
    action: 'iam:ListCertificates',
    selfAction: 'self:Read',
    query: countedQuery.extend({
      identity: reference.optional(),
      status: certificateStatus.optional(),
      expiresBefore: timeInput.optional(),
    }),
    reply: countedPageOf(certificate),
  }),
  countExpiries: endpoint({
    method: 'GET',
    path: '/v1/certificate-expiries',
    summary: "Count the ACTIVE identities' certificates that end in each of the next 30 days and have not been renewed",
    action: 'iam:ListCertificates',
    reply: z.object({ days: z.array(z.int()).describe('The first is the 24 hours from now') }),
  }),
  getCertificate: endpoint({
    method: 'GET',
    path: '/v1/certificates/{serial}',
    summary: 'Show a certificate',
    action: 'iam:ListCertificates',
    selfAction: 'self:Read',
    reply: certificate.extend({ certificate: z.string(), chain: z.string() }),
  }),
  revokeCertificate: endpoint({
    method: 'POST',
    path: '/v1/certificates/{serial}/revoke',
    summary: 'Revoke a certificate. For keyCompromise, also bar its key and end all that was obtained with it.',
    action: 'iam:RevokeCertificate',
    body: z
      .strictObject({ reason: revocationReason.default('unspecified'), ...remedyFields })
      .refine(({ reason, since }) => reason === 'keyCompromise' || since === undefined, {
        path: ['since'],
        error: 'goes only with the reason keyCompromise',
      }),
    reply: certificate.extend(remedyOutcome.partial().shape),
  }),
};
