import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type { Db } from '../core/db/tables.js';
import type { Core, Job } from '../core/plugin/core.js';

/** Runs `work` unless another session holds the lock of that name. Says whether it ran. */
export function withAdvisoryLock(db: Db, name: string, work: () => unknown): Promise<boolean> {
  const key = sql`hashtextextended(${`certgate ${name} `} || current_schema(), 0)`;
  return db.connection().execute(async (session) => {
    const { rows } = await sql<{ taken: boolean }>`select pg_try_advisory_lock(${key}) as taken`.execute(session);
    if (!rows[0]?.taken) return false;
    try {
      await work();
      return true;
    } finally {
      await sql`select pg_advisory_unlock(${key})`.execute(session);
    }
  });
}

export interface Jobs {
  /** Runs one now, apart from its schedule. */
  run(name: string): Promise<void>;
  stop(): Promise<void>;
}

export function startJobs({ db, replica, log, clockWatch }: Core, jobs: readonly Job[]): Jobs {
  const stopping = new AbortController();
  const run = async (job: Job) => {
    if (!job.exclusive) return void (await job.run(stopping.signal));
    await withAdvisoryLock(db, job.name, async () => {
      await replica.current();
      await clockWatch.read(db);
      if (!clockWatch.doubt()) await job.run(stopping.signal);
    });
  };
  const repeat = async (job: Job) => {
    const stopped = AbortSignal.any([stopping.signal]);
    let failing = false;
    while (await sleep(job.everyMs, true, { signal: stopped }).catch(() => false)) {
      try {
        await run(job);
        failing = false;
      } catch (err) {
        // An outage is logged once, not every second.
        if (!failing || job.everyMs >= 60_000) log.warn({ job: job.name, err }, 'a periodic job failed');
        failing = true;
      }
    }
  };
  const running = jobs.map(repeat);
  return {
    async run(name) {
      const job = jobs.find((candidate) => candidate.name === name);
      if (!job) throw new Error(`there is no job "${name}"`);
      await run(job);
    },
    async stop() {
      stopping.abort();
      await Promise.all(running);
    },
  };
}
