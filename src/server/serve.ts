import { setTimeout as sleep } from 'node:timers/promises';
import { trimChangeLog } from '../core/db/change-log.js';
import type { Core, Job } from '../core/plugin/core.js';
import { perMinuteLimit } from '../core/plugin/rate-limit.js';
import { EVERY_LISTENER } from '../core/plugin/route.js';
import { checkRoutes, listenersOf, routesOf } from '../core/plugin/route-table.js';
import type { ClaimPort } from './http/early-port.js';
import { boundLargeBodies } from './http/large-bodies.js';
import { type OpenListener, openListener } from './http/listener.js';
import { createPipeline } from './http/pipeline.js';
import { type Jobs, startJobs } from './jobs.js';
import { keepNodeTls } from './node-tls.js';

function upkeep({ db, replica }: Core): Job[] {
  return [
    // Requests never rely on this. It lets an idle node notice a new CA, and wakes those who follow changes.
    { name: 'follow changes', everyMs: 250, run: replica.current },
    { name: 'forget old records', everyMs: 3_600_000, run: () => replica.forgetOld() },
    { name: 'recall records after the clock was set back', everyMs: 1000, run: () => replica.recallForgotten() },
    { name: 'trim the change log', everyMs: 600_000, exclusive: true, run: () => trimChangeLog(db) },
  ];
}

/** Opens the three listeners and starts the periodic jobs. */
export async function serve(
  core: Core,
  claimHttpPort: ClaimPort,
): Promise<{ runJob: Jobs['run']; stop(): Promise<void> }> {
  const { config, hooks } = core;
  const allRoutes = routesOf(hooks);
  checkRoutes(allRoutes);
  const pipeline = createPipeline(core);
  const readBody = boundLargeBodies(config.maxBodyBytes);
  const limitAnonymous = perMinuteLimit(config.anonymousRequestsPerMinute, 'too many requests from this address');

  const listeners: OpenListener[] = [];
  const closeListeners = () => Promise.all(listeners.map((listener) => listener.close()));
  const tls = await keepNodeTls(core, (next) => {
    for (const listener of listeners) listener.setTls(next);
  });
  try {
    for (const name of EVERY_LISTENER) {
      const routes = allRoutes.filter((route) => listenersOf(route, config).includes(name));
      const early = name === 'http' ? await claimHttpPort() : undefined;
      listeners.push(
        await openListener(core, { name, routes, pipeline, tls: tls.current(), readBody, limitAnonymous, early }),
      );
    }
    await Promise.all(hooks.map((feature) => feature.start?.()));
  } catch (error) {
    await closeListeners();
    throw error;
  }

  const jobs = startJobs(core, [...upkeep(core), tls.job, ...hooks.flatMap((feature) => feature.jobs ?? [])]);
  return {
    runJob: jobs.run,
    async stop() {
      for (const each of [...hooks, ...listeners]) each.drain?.();
      await sleep(config.drainDelayMs);
      await Promise.all([closeListeners(), jobs.stop()]);
    },
  };
}
