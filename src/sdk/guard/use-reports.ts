import { setTimeout as sleep } from 'node:timers/promises';
import { REPORT_USES_EVERY_MS } from '../../api/feed.js';
import type { UseNotes } from '../../policy/decide/use-notes.js';
import { ApiError, type Client } from '../client/index.js';

const USES_PER_REPORT = 200;
/** How long closing may wait for the last report. */
const LAST_REPORT_MS = 2000;

/** Tells certgate what was allowed here, for its reviews. Gives the function that sends the last report. */
export function reportUses(notes: UseNotes, client: Client, closing: AbortSignal): () => Promise<void> {
  // What cannot be sent waits for the next report, and no decision depends on it.
  const report = (withinMs: number) => {
    const end = performance.now() + withinMs;
    return notes
      .drain(USES_PER_REPORT, async (uses) => {
        const deadlineMs = Math.ceil(end - performance.now());
        if (deadlineMs <= 0) throw new Error('the time for this report is over');
        await client.reportUses({ uses }, { deadlineMs }).catch((error: unknown) => {
          // An earlier release of certgate has no such route, and keeps no record of use.
          if (!(error instanceof ApiError && error.status === 404)) throw error;
        });
      })
      .catch(() => {});
  };

  let underWay = Promise.resolve();
  void (async () => {
    while (await sleep(REPORT_USES_EVERY_MS, true, { signal: closing }).catch(() => false)) {
      underWay = report(REPORT_USES_EVERY_MS);
      await underWay;
    }
  })();
  return async () => {
    const patience = sleep(LAST_REPORT_MS, undefined, { ref: false });
    await Promise.all([Promise.race([underWay, patience]), report(LAST_REPORT_MS)]);
  };
}
