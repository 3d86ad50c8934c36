import type { Warning } from '../../../api/status.js';
import type { ClockWatch } from '../../../core/db/clock-watch.js';
import type { Core, Hooks } from '../../../core/plugin/core.js';

/** New certificates and CRLs are dated a minute back, so half of that is the most that is harmless. */
const HARMLESS_SKEW_MS = 30_000;

export function clockWarnings(clockWatch: ClockWatch): Warning[] {
  const doubt = clockWatch.doubt();
  if (doubt) return [{ code: 'CLOCK_WRONG', detail: doubt.detail }];
  const skewMs = Math.abs(clockWatch.skewMs());
  if (skewMs <= HARMLESS_SKEW_MS) return [];
  const detail = `the host's clock and the database's differ by ${Math.round(skewMs / 1000)} seconds; synchronize them`;
  return [{ code: 'CLOCK_DRIFT', detail }];
}

/** Keeps comparing the clocks, and logs when this node stops or resumes serving because of them. */
export function clockHooks({ db, clockWatch, log }: Core): Hooks {
  let doubted = false;
  async function compare(): Promise<void> {
    await clockWatch.read(db);
    const doubt = clockWatch.doubt();
    if (doubt && !doubted) log.error(`This node answers no checks and issues nothing, as ${doubt.detail}.`);
    if (!doubt && doubted) log.warn('The clock can be trusted again.');
    doubted = doubt !== undefined;
    await clockWatch.record(db);
  }
  return {
    start: compare,
    jobs: [{ name: 'compare the clocks', everyMs: 1000, run: compare }],
    warnings: () => clockWarnings(clockWatch),
  };
}
