import { feedEndpoints as api, SNAPSHOT_PATH, snapshotQuery } from '../../../api/feed.js';
import { processClock } from '../../../api/monotonic.js';
import type { Actor } from '../../../core/callers/caller.js';
import { commitsAfter } from '../../../core/db/change-log.js';
import { unavailable } from '../../../core/errors/refusal.js';
import type { Capability, Core, Hooks } from '../../../core/plugin/core.js';
import { parseWith } from '../../../core/plugin/input.js';
import { route } from '../../../core/plugin/json-route.js';
import { Reply, type Route } from '../../../core/plugin/route.js';
import { subjectFault, subjectWithHash } from '../../../policy/decide/volume-access.js';
import { createChanges } from './changes.js';
import { readPosition } from './records.js';
import { register, registrationJobs, unregister } from './registrations.js';
import { createRenewals } from './renewals.js';
import { createSnapshots } from './snapshots.js';

function open(core: Core): Hooks {
  const { db, replica, write, guardWait, clock } = core;
  const changes = createChanges({ replica, clock: processClock, commitsAfter: (after) => commitsAfter(db, after) });
  const renew = createRenewals({ replica, guardWait, changes, clock: processClock });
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
    accept(request) {
      const { volumeGroups } = parseWith(snapshotQuery.strip(), request.query, 'query');
      const headers = { 'content-type': 'application/x-ndjson' };
      return { answer: ({ actor }) => new Reply(200, snapshots.open(welcome(actor), volumeGroups), headers) };
    },
  };

  return {
    routes: [
      snapshot,
      route(api.followChanges, {
        answer: ({ query, actor, now }) =>
          changes.read({ ...query, after: readPosition(query.after), arrivedAt: now, requireWelcome: welcome(actor) }),
      }),
      route(api.registerGuard, {
        async answer({ actor, caller, body }) {
          const { id, leaseMs } = await write(actor, (unit) => register(core, unit, caller.identityId, body));
          return { id, leaseMs };
        },
      }),
      route(api.reportPosition, {
        hot: true,
        answer: ({ body, actor, caller: { identityId }, now }) =>
          renew(body, { identityId, arrivedAt: now, requireWelcome: welcome(actor) }),
      }),
      route(api.unregisterGuard, {
        answer: ({ actor, caller, body }) => write(actor, (unit) => unregister(unit, caller.identityId, body.guard)),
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
    jobs: [
      { name: 'review the snapshots being sent', everyMs: 1000, run: snapshots.review },
      ...registrationJobs(core),
    ],
    drain() {
      draining = true;
      changes.drain();
      snapshots.review();
    },
  };
}

export const feed: Capability = { open };
