import { setTimeout as sleep } from 'node:timers/promises';
import { REPORT_USES_EVERY_MS } from '../../api/feed.js';
import { ApiError, type CallOptions, type Client } from '../client/index.js';
import type { Copy } from './copy.js';

const USES_PER_REPORT = 200;
const REPORT_DENIALS_EVERY_MS = 1000;
const LONGEST_REPORT_MS = 60_000;
/** How long closing may wait for the last calls. */
export const LAST_CALL_MS = 2000;

/** Sends what it has, each part through `send`. */
type Report = (send: (call: (options: CallOptions) => Promise<unknown>) => Promise<void>) => Promise<void>;

/** Gives the function that sends the last report. What cannot be sent waits for the next, and no decision depends on it. */
function keepReporting(everyMs: number, closing: AbortSignal, report: Report): () => Promise<void> {
  const reportWithin = (ms: number) => {
    const end = performance.now() + ms;
    return report(async (call) => {
      const deadlineMs = Math.ceil(end - performance.now());
      if (deadlineMs <= 0) throw new Error('the time for this report is over');
      await call({ deadlineMs }).catch((error: unknown) => {
        // An earlier release of certgate has no such route. And what is refused as malformed must not block the rest.
        if (!(error instanceof ApiError && [400, 404, 413].includes(error.status))) throw error;
      });
    }).catch(() => {});
  };

  let underWay = Promise.resolve();
  void (async () => {
    while (await sleep(everyMs, true, { signal: closing }).catch(() => false)) {
      underWay = reportWithin(LONGEST_REPORT_MS);
      await underWay;
    }
  })();
  return () => {
    const last = underWay.then(() => reportWithin(LAST_CALL_MS));
    return Promise.race([last, sleep(LAST_CALL_MS, undefined, { ref: false })]);
  };
}

/** Tells certgate what was allowed here, for its reviews, and what was denied, for its log. Gives the last report. */
export function reportDecisions({ uses, denials }: Copy, client: Client, closing: AbortSignal): () => Promise<unknown> {
  const lastReports = [
    keepReporting(REPORT_USES_EVERY_MS, closing, (send) =>
      uses.drain(USES_PER_REPORT, (uses) => send((options) => client.reportUses({ uses }, options))),
    ),
    keepReporting(REPORT_DENIALS_EVERY_MS, closing, (send) =>
      denials.drain((batch) => send((options) => client.reportDenials(batch, options))),
    ),
  ];
  return () => Promise.all(lastReports.map((report) => report()));
}
