import { hostname } from 'node:os';
import { processClock } from '../../api/monotonic.js';
import { revisionBarrier } from '../../api/revision-barrier.js';
import type { Client } from '../client/index.js';
import { Copy } from './copy.js';
import type { Judge } from './decision.js';
import { Follower, type FollowerOptions } from './follower.js';
import { localLeasing, SynchronousLeasing } from './leases.js';
import type { Peer } from './peer.js';
import { LAST_CALL_MS, reportDecisions } from './reports.js';

/** Lets a busy server's commits come several to a reply. A synchronous guard leaves that to the node. */
const GATHER_MS = 10;

export interface LocalOptions
  extends Pick<FollowerOptions, 'volumeGroups' | 'timeoutMs' | 'trouble' | 'closing' | 'changed'> {
  readonly client: Client;
  readonly leaseMs: number;
  /** For one call to all nodes. */
  readonly deadlineMs: number;
  warn(error: Error): void;
}

/** What the two local modes have in common: they decide on a copy of the entities. */
function judgeOver(copy: Copy, follower: Follower, { client, closing, volumeGroups = [], warn }: LocalOptions) {
  return {
    async start() {
      await follower.start();
      const unknown = volumeGroups.filter((name) => !copy.hasVolumeGroup(name));
      if (unknown.length > 0)
        warn(new Error(`there is no volume group ${unknown.join(' or ')}; create it, or correct volumeGroups`));
    },
    stop: reportDecisions(copy, client, closing),
    decide: (peer, question) => copy.decide(peer, question),
    faults: async (hashes) =>
      new Map(
        hashes.flatMap((hash) => {
          const fault = copy.faultOf(hash);
          return fault ? [[hash, fault] as const] : [];
        }),
      ),
    goodUntil: () => copy.leaseEnd,
  } satisfies Judge;
}

export function localJudge(options: LocalOptions): Judge {
  const copy = new Copy({ partial: options.volumeGroups !== undefined });
  const leasing = localLeasing(options.client, copy, options.leaseMs);
  return judgeOver(copy, new Follower({ ...options, copy, leasing, clock: processClock, pauseMs: GATHER_MS }), options);
}

const ownHost = () =>
  hostname()
    .replace(/[^\w.-]/g, '-')
    .slice(0, 253) || 'unknown';

export function synchronousJudge(options: LocalOptions): Judge {
  const copy = new Copy({ partial: options.volumeGroups !== undefined });
  const leasing = new SynchronousLeasing(options.client, copy, ownHost(), options.leaseMs);
  const follower = new Follower({ ...options, copy, leasing, clock: processClock, pauseMs: 0 });
  const judge = judgeOver(copy, follower, options);
  const catchUp = revisionBarrier(() => follower.catchUp(options.deadlineMs));
  // A certificate exists before it is shown, so one catching up settles it for the whole connection.
  const caughtUpFor = new WeakSet<Peer>();
  return {
    ...judge,
    stop: () => Promise.all([judge.stop(), leasing.leave({ deadlineMs: LAST_CALL_MS })]),
    catchUpFor(peer) {
      if (copy.knowsCertificateOf(peer) || caughtUpFor.has(peer) || !copy.isLeased) return undefined;
      return catchUp().then(
        () => !!caughtUpFor.add(peer),
        () => false,
      );
    },
  };
}
