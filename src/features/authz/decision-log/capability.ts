import { Counter } from 'prom-client';
import { decisionEndpoints as api } from '../../../api/decisions.js';
import { feedEndpoints } from '../../../api/feed.js';
import type { Capability, Core, Hooks } from '../../../core/plugin/core.js';
import { listRoute, route } from '../../../core/plugin/json-route.js';
import { DecisionBuffer } from './buffer.js';
import { asDecided } from './guard-denials.js';
import { countDecisions, listDecisions, storeDecisions, trimDecisions } from './store.js';

function open({ config, db, replica, metrics, clock, decided }: Core): Hooks {
  const buffer = new DecisionBuffer(config.decisionBufferSize, config.logAllows);
  const dropped = new Counter({
    name: 'certgate_decision_log_dropped_total',
    help: 'Decisions that were not logged because the buffer was full',
    registers: [metrics],
  });

  let flushing: Promise<unknown> = Promise.resolve();
  const flush = () => {
    const done = flushing.then(() =>
      buffer.drain(config.decisionsPerSecond, async (entries, counts) => {
        await storeDecisions(db, replica.entities, entries, counts);
        for (const tally of counts.values()) dropped.inc(tally.dropped);
      }),
    );
    flushing = done.catch(() => {});
    return done;
  };

  return {
    onDecision: (event) => buffer.note(event),
    routes: [
      listRoute(replica, api.listDecisions, {
        async answer({ query }, visibility) {
          await flush();
          const subject = query.subject && (replica.entities.identityNamed(query.subject)?.name ?? query.subject);
          return listDecisions(db, visibility, { ...query, subject });
        },
      }),
      route(feedEndpoints.reportDenials, {
        bodyLimit: config.maxBatchBodyBytes,
        answer({ body, caller, now }) {
          for (const denial of body.denials) decided(asDecided(replica.entities, denial, caller.identityId, now));
          if (body.dropped > 0) buffer.noteDropped(body.dropped, now);
        },
      }),
      route(api.countDecisions, {
        answer: ({ query, now }) => flush().then(async () => ({ hours: await countDecisions(db, query.hours, now) })),
      }),
    ],
    jobs: [
      { name: 'log decisions', everyMs: 1000, run: flush },
      {
        name: 'trim the decision log',
        everyMs: 60_000,
        exclusive: true,
        run: (stopping) => trimDecisions(db, config, clock(), stopping),
      },
    ],
    async warnings() {
      const lost = (await countDecisions(db, 24, clock())).reduce((sum, hour) => sum + hour.dropped, 0);
      const detail = `${lost} decisions were not logged in the last day; see --decisions-per-second, and look for a client that is denied in a loop`;
      return lost > 0 ? [{ code: 'DECISIONS_DROPPED', detail }] : [];
    },
    async stop() {
      do await flush();
      while (buffer.size > 0);
    },
  };
}

export const decisions: Capability = { open };
