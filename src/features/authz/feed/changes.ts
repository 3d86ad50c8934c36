import type { FeedChange, FeedChanges } from '../../../api/feed.js';
import { AT_ONCE, type MonotonicClock, Wakeups } from '../../../api/monotonic.js';
import { type Commit, type Position, samePosition } from '../../../core/db/change-log.js';
import type { Replica } from '../../../core/db/replica.js';
import { Backlog } from './backlog.js';
import { changesIn, showPosition } from './records.js';
import { MOST_PARTIAL_CHANGES, Selection } from './selection.js';

/** A reply ends with the commit that takes it past this many. */
const CHANGES_PER_REPLY = 2000;

export interface ChangesRequest {
  readonly after: Position;
  /** How long to wait for a commit, if there is none after that position. */
  readonly waitMs: number;
  /** How long to wait for further commits, if there is one. It is asked again at each. */
  gatherMs?(): number;
  readonly volumeGroups?: readonly string[] | undefined;
  readonly arrivedAt: number;
  /** Throws once the follower may have no more. */
  requireWelcome(): void;
}

export interface Changes {
  /** For a request that has just passed the barrier. */
  read(request: ChangesRequest): Promise<FeedChanges>;
  /** Whether this is one of the positions that the node has lately been at. */
  isRecent(position: Position): boolean;
  /** Ends every wait. */
  drain(): void;
}

export interface ChangesOptions {
  readonly replica: Pick<Replica, 'entities' | 'position' | 'follow' | 'current'>;
  readonly clock: MonotonicClock;
  /** The next commits in the database's log, or undefined if that does not lead on from there. */
  commitsAfter(position: Position): Promise<Commit[] | undefined>;
}

type Found = { readonly reached: Position; readonly changes: FeedChange[] } | undefined;

export function createChanges({ replica, clock, commitsAfter }: ChangesOptions): Changes {
  let backlog = new Backlog(replica.position);
  let draining = false;
  const commits = new Wakeups(clock);
  replica.follow((commit) => {
    if (commit === 'reloaded') backlog = new Backlog(replica.position);
    else backlog.add(commit);
    commits.wake();
  });

  async function readLog(after: Position): Promise<Commit[] | undefined> {
    const found = await commitsAfter(after);
    // The log may be ahead of this node, and hold the follower's own suspension.
    await replica.current();
    return found;
  }

  function hold({ after, waitMs, gatherMs }: ChangesRequest): Promise<void> {
    const start = clock.now();
    return commits.waitUntil(() => {
      if (draining) return AT_ONCE;
      return start + (samePosition(after, replica.position) ? waitMs : Math.min(waitMs, gatherMs?.() ?? 0));
    });
  }

  async function nextCommits(after: Position): Promise<Found> {
    const next = backlog.after(after) ?? (await readLog(after));
    if (!next) return undefined;
    let reached = after;
    const parts: FeedChange[][] = [];
    let count = 0;
    for (const commit of next) {
      if (count >= CHANGES_PER_REPLY) break;
      parts.push(changesIn(commit));
      count += commit.changes.length;
      reached = commit;
    }
    return { reached, changes: parts.flat() };
  }

  /** What bears on some volume groups is known only of the present, so this goes all the way there in one reply. */
  async function upToNow(after: Position, volumeGroups: readonly string[]): Promise<Found> {
    const missed: Commit[] = [];
    for (let at = after, count = 0; !samePosition(at, replica.position); ) {
      const next = backlog.after(at) ?? (await readLog(at));
      if (!next?.length) return undefined;
      for (const commit of next) {
        missed.push(commit);
        count += commit.changes.length;
        at = commit;
      }
      if (count > MOST_PARTIAL_CHANGES) return undefined;
    }
    const changes = new Selection(replica.entities, volumeGroups).changesAfter(missed.flatMap(changesIn));
    return changes && { reached: replica.position, changes };
  }

  async function read(request: ChangesRequest): Promise<FeedChanges> {
    const { after, volumeGroups, requireWelcome } = request;
    requireWelcome();
    const owed = replica.position.revision;
    await hold(request);
    const found = await (volumeGroups ? upToNow(after, volumeGroups) : nextCommits(after));
    requireWelcome();
    if (!found) return { state: 'lost' };
    const state = found.reached.revision >= owed ? 'current' : 'behind';
    return { state, position: showPosition(found.reached), changes: found.changes, time: request.arrivedAt };
  }

  return {
    read,
    isRecent: (position) => backlog.after(position) !== undefined,
    drain() {
      draining = true;
      commits.wake();
    },
  };
}
