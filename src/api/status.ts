import { z } from 'zod';
import { endpoint } from './endpoint.js';
import { time } from './fields.js';

const status = z.object({
  version: z.string(),
  revision: z.string(),
  readOnly: z.boolean(),
  identities: z.object({ pending: z.int(), active: z.int(), suspended: z.int(), revoked: z.int() }),
  machinesWithoutCertificate: z
    .object({ expired: z.int(), revoked: z.int(), none: z.int() })
    .describe('ACTIVE machines without a valid client certificate, by what became of their latest'),
  volumes: z.int(),
  accessPolicies: z.int(),
  authorities: z.array(z.object({ id: z.string(), kind: z.string(), state: z.string(), notAfter: time })),
  nodes: z.array(
    z.object({
      id: z.string(),
      host: z.string(),
      pid: z.int(),
      url: z.string(),
      version: z.string(),
      revision: z.string().describe('As of seenAt'),
      startedAt: time,
      seenAt: time,
      silent: z.boolean().describe('It has not reported for 10 seconds, and did not stop in good order'),
    }),
  ),
  guards: z
    .array(
      z.object({
        identity: z.string(),
        host: z.string().describe('As the guard gave it'),
        leaseMs: z.int(),
        registeredAt: time,
        seenAt: time,
        revision: z.int().describe('The latest that it has reported'),
        behind: z.boolean().describe('It has yet to report a change that may take access away'),
      }),
    )
    .describe('The synchronous guards'),
  storage: z.object({
    bytes: z.int().describe("What certgate's schema takes up in the database"),
    freeBytes: z
      .int()
      .nullable()
      .describe("On the embedded database's disk. PostgreSQL does not tell that of an outside one"),
    tables: z
      .array(z.object({ name: z.string(), bytes: z.int(), rows: z.int().describe("PostgreSQL's estimate") }))
      .describe('The largest first, each with its indexes'),
  }),
  warnings: z.array(z.object({ code: z.string(), detail: z.string() })),
});

export type Status = z.output<typeof status>;
export type Warning = Status['warnings'][number];

export const statusEndpoints = {
  getStatus: endpoint({
    method: 'GET',
    path: '/v1/status',
    summary: 'Show the status of certgate, and what needs attention',
    action: 'system:GetStatus',
    reply: status,
  }),
};
