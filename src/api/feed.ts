import { z } from 'zod';
import { REASONS } from '../policy/decide/volume-access.js';
import type { Entities } from '../policy/model/entities.js';
import { endpoint } from './endpoint.js';

/** Custom roles decide API operations only. */
export type FeedTable = Exclude<
  { [Name in keyof Entities]: Entities[Name] extends { put: unknown } ? Name : never }[keyof Entities],
  'roles'
>;

/** A record's new value, cut down to what a volume decision reads, or null if it was deleted. */
const change = z.tuple([z.string().describe('The table'), z.string(), z.looseObject({ id: z.string() }).nullable()]);

export type FeedChange = z.output<typeof change>;

const position = z.string().regex(/^\d{1,15}\.[0-9a-f-]{36}$/, 'must be a position that the feed gave');

/** Newline-delimited JSON: a `snapshotHead`, and then arrays of changes. */
export const SNAPSHOT_PATH = '/v1/feed/snapshot';

export const snapshotHead = z.object({ position, records: z.int() });

const LONGEST_WAIT_MS = 30_000;
export const MOST_HASHES = 1000;
/** How often a guard in local mode tells of what it has allowed. */
export const REPORT_USES_EVERY_MS = 60_000;

const changes = z.discriminatedUnion('state', [
  z.object({ state: z.literal('lost').describe('Nothing leads on from that position: take a snapshot') }),
  z.object({
    state: z
      .enum(['current', 'behind'])
      .describe('`current` if these complete all that was committed before the request arrived'),
    position,
    changes: z.array(change).describe('Of whole commits, in order'),
    time: z.number().describe("The node's clock when the request arrived, in milliseconds since the epoch"),
  }),
]);

export type FeedChanges = z.output<typeof changes>;

export const feedEndpoints = {
  followChanges: endpoint({
    method: 'GET',
    path: '/v1/feed/changes',
    summary: 'Give the changes after a position, waiting a while for one if there is none',
    action: 'authz:FollowChanges',
    query: z.strictObject({
      after: position,
      waitMs: z.coerce.number<number>().int().min(0).max(LONGEST_WAIT_MS).default(0),
    }),
    reply: changes,
  }),
  checkStanding: endpoint({
    method: 'POST',
    path: '/v1/access/standing',
    summary: 'Ask which client certificates can have no access at all, so that their connections can be closed',
    action: 'authz:Check',
    changesNothing: true,
    body: z.strictObject({
      hashes: z
        .array(z.string().regex(/^[0-9a-f]{64}$/, 'must be the SHA-256 of the DER, in lower-case hex'))
        .max(MOST_HASHES),
    }),
    reply: z.object({ faults: z.array(z.enum(REASONS).nullable()).describe('In order; null where there is no fault') }),
  }),
};
