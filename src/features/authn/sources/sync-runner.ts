import { setTimeout as sleep } from 'node:timers/promises';
import type { SyncProgress, SyncReport } from '../../../api/sources.js';
import { conflict, Refusal } from '../../../core/errors/refusal.js';
import type { Core, Job } from '../../../core/plugin/core.js';
import { isOfType } from './connectors.js';
import { recheck } from './recheck.js';
import { requireUnchanged } from './source-write.js';
import { sync } from './sync.js';
import { type Lease, STARTING, takeLease } from './sync-status.js';
import { type SourceOf, type SourceRecord, sourceRecords } from './tables.js';

const REPORT_EVERY_MS = 250;
const WAIT_FOR_OTHER_MS = 60_000;

export interface SyncRunner {
  /** Waits a while for one that is running already, since that may have read the directory too early. */
  run(source: SourceRecord, dryRun: boolean): Promise<SyncReport>;
  readonly job: Job;
  readonly stopping: AbortSignal;
  drain(): void;
  stop(): Promise<unknown>;
}

export function createSyncRunner(core: Core): SyncRunner {
  const { db, replica, log, clock } = core;
  const stopping = new AbortController();
  const scheduled = new Map<string, Promise<unknown>>();

  async function runUnder(lease: Lease, source: SourceRecord, dryRun: boolean): Promise<SyncReport> {
    let progress = STARTING;
    let reporting: Promise<unknown> | undefined;
    const timer = setInterval(() => {
      reporting ??= lease
        .report(progress)
        .catch(() => {})
        .then(() => (reporting = undefined));
    }, REPORT_EVERY_MS);
    const signal = AbortSignal.any([stopping.signal]);
    const onProgress = (latest: SyncProgress) => {
      progress = latest;
    };
    try {
      const options = { dryRun, signal, onProgress };
      const report = isOfType(source, 'ldap')
        ? await sync(core, source, options)
        : await recheck(core, source as SourceOf<'oidc'>, options);
      await lease.release(dryRun ? undefined : { at: new Date(clock()), counts: report.counts });
      if (!dryRun) log.info({ source: source.id, people: report.people, ...report.counts }, 'a source was synced');
      return report;
    } catch (err) {
      const error = err instanceof Refusal ? err.message : "certgate failed; the server's log has the cause";
      // These say nothing of the source, and leave the sync due.
      const cutShort = signal.aborted || (err instanceof Refusal && err.code === 'SOURCE_CHANGED');
      await lease.release(dryRun || cutShort ? undefined : { at: new Date(clock()), error });
      throw err;
    } finally {
      clearInterval(timer);
    }
  }

  async function runIfDue(source: SourceRecord, notSince: Date): Promise<void> {
    const lease = await takeLease(db, source.id, notSince);
    if (lease) await runUnder(lease, source, false);
  }

  /** Each on its own, so that a directory that hangs delays no other. The first is one interval after creation. */
  function startDue(): void {
    for (const source of sourceRecords.in(replica.entities).values()) {
      const { syncIntervalSeconds } = source.settings;
      if (!syncIntervalSeconds) continue;
      const notSince = clock() - syncIntervalSeconds * 1000;
      if (source.createdAt > notSince || scheduled.has(source.id) || stopping.signal.aborted) continue;
      const running = runIfDue(source, new Date(notSince))
        .catch((err: unknown) => log.warn({ source: source.id, err }, 'a scheduled sync failed'))
        .finally(() => scheduled.delete(source.id));
      scheduled.set(source.id, running);
    }
  }

  return {
    async run(source, dryRun) {
      for (let waited = 0; waited < WAIT_FOR_OTHER_MS && !stopping.signal.aborted; waited += REPORT_EVERY_MS) {
        requireUnchanged(replica.entities, source);
        const lease = await takeLease(db, source.id);
        if (lease) return runUnder(lease, source, dryRun);
        await sleep(REPORT_EVERY_MS);
      }
      throw conflict('SYNC_RUNNING', `another sync of "${source.id}" is still running`);
    },
    job: { name: 'sync sources', everyMs: 5000, run: startDue },
    stopping: stopping.signal,
    drain: () => stopping.abort(),
    stop: () => Promise.all(scheduled.values()),
  };
}
