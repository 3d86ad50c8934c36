import type { FeedChange, FeedChanges } from '../../../api/feed.js';
import { commitsAfter, type Position, samePosition } from '../../../core/db/change-log.js';
import type { Core } from '../../../core/plugin/core.js';
import { Backlog } from './backlog.js';
import { changesIn, showPosition } from './records.js';

/** A reply ends with the commit that takes it past this many. */
const CHANGES_PER_REPLY = 2000;

export interface ChangesRequest {
  readonly after: Position;
  readonly waitMs: number;
  readonly arrivedAt: number;
  /** Throws once the follower may have no more. */
  requireWelcome(): void;
}

export interface Changes {
  /** For a request that has just passed the barrier. */
  read(request: ChangesRequest): Promise<FeedChanges>;
  /** Ends every wait. */
  wake(): void;
}

export function createChanges({ db, replica }: Core): Changes {
  let backlog = new Backlog(replica.position);
  const waiting = new Set<() => void>();
  const wake = () => {
    for (const resume of waiting) resume();
  };
  replica.follow((commit) => {
    if (commit === 'reloaded') backlog = new Backlog(replica.position);
    else backlog.add(commit);
    wake();
  });

  const nextCommit = (waitMs: number) =>
    new Promise<void>((resolve) => {
      const resume = () => {
        clearTimeout(timer);
        waiting.delete(resume);
        resolve();
      };
      const timer = setTimeout(resume, waitMs);
      waiting.add(resume);
    });

  async function readLog(after: Position) {
    const commits = await commitsAfter(db, after);
    // The log may be ahead of this node, and hold the follower's own suspension.
    await replica.current();
    return commits;
  }

  async function read({ after, waitMs, arrivedAt, requireWelcome }: ChangesRequest): Promise<FeedChanges> {
    requireWelcome();
    const owed = replica.position.revision;
    if (waitMs > 0 && samePosition(after, replica.position)) await nextCommit(waitMs);
    const commits = backlog.after(after) ?? (await readLog(after));
    requireWelcome();
    if (!commits) return { state: 'lost' };

    let reached = after;
    const parts: FeedChange[][] = [];
    let count = 0;
    for (const commit of commits) {
      if (count >= CHANGES_PER_REPLY) break;
      parts.push(changesIn(commit));
      count += commit.changes.length;
      reached = commit;
    }
    const state = reached.revision >= owed ? 'current' : 'behind';
    return { state, position: showPosition(reached), changes: parts.flat(), time: arrivedAt };
  }

  return { read, wake };
}
