import { z } from 'zod';
import { REASONS } from '../policy/decide/volume-access.js';
import { PERMISSIONS } from '../policy/model/records.js';
import { rule } from './checks.js';
import { endpoint } from './endpoint.js';
import { reference, volumeName } from './fields.js';

/** A record's new value, cut down to what a volume decision reads, or null if it was deleted. */
const change = z.tuple([z.string().describe('The table'), z.string(), z.looseObject({ id: z.string() }).nullable()]);

export type FeedChange = z.output<typeof change>;

const position = z.string().regex(/^\d{1,15}\.[0-9a-f-]{36}$/, 'must be a position that the feed gave');

/** Newline-delimited JSON: a `snapshotHead`, and then arrays of changes. */
export const SNAPSHOT_PATH = '/v1/feed/snapshot';

export const snapshotHead = z.object({
  position,
  records: z.int(),
  /** Of some volume groups: its records were read between `position` and this. */
  until: position.optional(),
});

const LONGEST_WAIT_MS = 30_000;
export const MOST_HASHES = 1000;
/** How often a guard in local mode tells of what it has allowed. */
export const REPORT_USES_EVERY_MS = 60_000;

export const MOST_REPORTED_DENIALS = 1000;
export const MOST_DROPPED_DENIALS = 10_000_000;
export const SHORTEST_LEASE_MS = 50;
const MOST_VOLUME_GROUPS = 100;

/** The names of the volume groups that a guard follows. */
export const followedGroups = z.array(volumeName).min(1).max(MOST_VOLUME_GROUPS);

export const snapshotQuery = z.strictObject({
  volumeGroups: z
    .string()
    .transform((names) => names.split(','))
    .pipe(followedGroups)
    .optional()
    .describe('Names, with commas between. Gives only what decisions on their volumes read.'),
});

const lost = z.object({ state: z.literal('lost').describe('Nothing leads on from that position: take a snapshot') });
const followed = z.object({
  state: z
    .enum(['current', 'behind'])
    .describe('`current` if these complete all that was committed before the request arrived'),
  position,
  changes: z.array(change).describe('Of whole commits, in order'),
  time: z.number().describe("The node's clock when the request arrived, in milliseconds since the epoch"),
});
const changes = z.discriminatedUnion('state', [lost, followed]);

const report = z.strictObject({
  guard: z.uuid(),
  after: position.describe('The guard has applied everything up to here'),
  waitMs: z.int().min(0).max(LONGEST_WAIT_MS).default(0),
  volumeGroups: followedGroups.optional(),
});

const renewal = z.discriminatedUnion('state', [
  z.object({ state: z.literal('unregistered').describe('The guard was dropped: stop deciding, and register again') }),
  lost,
  followed.extend({
    restricting: z.boolean().describe('These changes may take access away'),
    recorded: z.int().describe("The revision up to which the database has this guard's reports"),
  }),
]);

const certificateHash = z.string().regex(/^[0-9a-f]{64}$/, 'must be the SHA-256 of the DER, in lower-case hex');

const denial = z.strictObject({
  certificateHash,
  volume: reference,
  permission: z.enum(PERMISSIONS),
  reason: z.enum(REASONS).exclude(['GRANTED']),
  policy: rule.extend({ id: reference, sid: z.string().max(4096).optional() }).optional(),
  at: z.int().min(1).describe("By certgate's clock, in milliseconds since the epoch"),
});

export type GuardReport = z.output<typeof report>;
export type Renewal = z.output<typeof renewal>;
export type Denial = z.output<typeof denial>;
export type FeedChanges = z.output<typeof changes>;

export const feedEndpoints = {
  followChanges: endpoint({
    method: 'GET',
    path: '/v1/feed/changes',
    summary: 'Give the changes after a position, waiting a while for one if there is none',
    action: 'authz:FollowChanges',
    query: snapshotQuery.extend({
      after: position,
      waitMs: z.coerce.number<number>().int().min(0).max(LONGEST_WAIT_MS).default(0),
    }),
    reply: changes,
  }),
  registerGuard: endpoint({
    method: 'POST',
    path: '/v1/feed/guards',
    summary: 'Register a synchronous guard, for which changes that take access away will wait',
    action: 'authz:FollowChanges',
    status: 201,
    body: z.strictObject({
      instance: z
        .uuid()
        .describe('Chosen by the guard, and kept secret. A repeated call finds its registration by it.'),
      host: z.string().regex(/^[\w.-]{1,253}$/, 'must be a host name'),
      leaseMs: z.int().min(SHORTEST_LEASE_MS),
    }),
    reply: z.object({
      id: z.uuid().describe('For its reports. Keep it secret.'),
      leaseMs: z.int().describe('What was asked for, or the longest that certgate allows'),
    }),
  }),
  reportPosition: endpoint({
    method: 'POST',
    path: '/v1/feed/guards/report',
    summary: 'Report the position that a synchronous guard has applied, and give the changes after it',
    action: 'authz:FollowChanges',
    changesNothing: true,
    body: report,
    reply: renewal,
  }),
  unregisterGuard: endpoint({
    method: 'POST',
    path: '/v1/feed/guards/leave',
    summary: 'End the registration of a synchronous guard that has stopped deciding',
    action: 'authz:FollowChanges',
    status: 204,
    body: z.strictObject({ guard: z.uuid() }),
  }),
  reportDenials: endpoint({
    method: 'POST',
    path: '/v1/feed/denials',
    summary: 'Put the requests that a guard refused by itself in the decision log',
    action: 'authz:FollowChanges',
    status: 204,
    body: z.strictObject({
      denials: z.array(denial).max(MOST_REPORTED_DENIALS),
      dropped: z.int().min(0).max(MOST_DROPPED_DENIALS).default(0).describe('How many more the guard had no room for'),
    }),
  }),
  checkStanding: endpoint({
    method: 'POST',
    path: '/v1/access/standing',
    summary: 'Ask which client certificates can have no access at all, so that their connections can be closed',
    action: 'authz:Check',
    changesNothing: true,
    body: z.strictObject({
      hashes: z.array(certificateHash).max(MOST_HASHES),
    }),
    reply: z.object({ faults: z.array(z.enum(REASONS).nullable()).describe('In order; null where there is no fault') }),
  }),
};

export const revisionOf = (position: string): number => Number.parseInt(position, 10);
