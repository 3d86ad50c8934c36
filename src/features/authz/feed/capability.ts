import { feedEndpoints as api, SNAPSHOT_PATH } from '../../../api/feed.js';
import type { Actor } from '../../../core/callers/caller.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Capability, Core, Hooks } from '../../../core/plugin/core.js';
import { route } from '../../../core/plugin/json-route.js';
import { Reply, type Route } from '../../../core/plugin/route.js';
import { subjectFault, subjectWithHash } from '../../../policy/decide/volume-access.js';
import { createChanges } from './changes.js';
import { readPosition } from './records.js';
import { createSnapshots } from './snapshots.js';

function open(core: Core): Hooks {
  const { replica, clock } = core;
  const changes = createChanges(core);
  const snapshots = createSnapshots(core);
  let draining = false;

  /** These replies outlast their admission, so the follower's right to them is asked again. */
  const welcome = (actor: Actor) => () => {
    if (draining) throw unavailable('NODE_STOPPING', 'this node is stopping; ask another');
    if (actor.type === 'caller') actor.recheck(replica.entities, clock());
  };

  const snapshot: Route = {
    method: 'GET',
    path: SNAPSHOT_PATH,
    summary: 'Give all that volume decisions read, as of one position, in lines of JSON',
    action: 'authz:FollowChanges',
    accept: () => ({
      answer: ({ actor }) => new Reply(200, snapshots.open(welcome(actor)), { 'content-type': 'application/x-ndjson' }),
    }),
  };

  return {
    routes: [
      snapshot,
      route(api.followChanges, {
        answer: ({ query: { after, waitMs }, actor, now }) =>
          changes.read({ after: readPosition(after), waitMs, arrivedAt: now, requireWelcome: welcome(actor) }),
      }),
      route(api.checkStanding, {
        answer({ body, now }) {
          const { entities } = replica;
          return {
            faults: body.hashes.map((hash) => subjectFault(entities, subjectWithHash(entities, hash), now) ?? null),
          };
        },
      }),
    ],
    jobs: [{ name: 'review the snapshots being sent', everyMs: 1000, run: snapshots.review }],
    drain() {
      draining = true;
      changes.wake();
      snapshots.review();
    },
  };
}

export const feed: Capability = { open };
