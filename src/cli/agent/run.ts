import { setTimeout as sleep } from 'node:timers/promises';
import { exitCodeOf } from '../exit.js';
import { readPair } from '../key-pair.js';
import { remark } from '../output.js';
import { readCertificateFile } from '../session.js';
import type { Log, Plan } from './plan.js';
import { Keeper } from './round.js';
import { retryDelay } from './schedule.js';

/** Timers stand still while a machine sleeps, and cannot count beyond 24 days. */
const LONGEST_PAUSE_MS = 3_600_000;

function pauseAfter({ dates }: Keeper, { intervalMs }: Plan, failures: number): number {
  const now = Date.now();
  const certificates = [...dates.values()];
  const untilDue = certificates.map(({ renewAt }) => renewAt - now).filter((ms) => ms > 0 || failures === 0);
  const msLeft = Math.min(...certificates.map(({ notAfter }) => notAfter - now).filter((ms) => ms > 0));
  const retry = failures > 0 ? retryDelay(failures, msLeft) : Infinity;
  return Math.max(0, Math.min(intervalMs * (0.8 + Math.random() / 5), LONGEST_PAUSE_MS, retry, ...untilDue));
}

/** Runs until SIGTERM or SIGINT, which let the round end first. SIGHUP starts a round at once. */
export async function runAgent(plan: Plan, { once, json }: { once: boolean; json: boolean }): Promise<void> {
  const log: Log = (level, msg) => {
    const time = new Date().toISOString();
    remark(json ? JSON.stringify({ level, time, msg }) : `${time} ${level} ${msg}`);
  };
  // Without these there is nothing to wait for.
  readPair(plan.own);
  readCertificateFile(plan.ca);
  const keeper = new Keeper(plan, log);
  if (once) {
    const [failure] = await keeper.round();
    if (failure) process.exitCode = exitCodeOf(failure);
    return;
  }

  let stopping = false;
  let alarm = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) {
    process.on(signal, () => {
      stopping ||= signal !== 'SIGHUP';
      alarm.abort();
    });
  }
  for (let failures = 0; !stopping; alarm = new AbortController()) {
    failures = (await keeper.round()).length > 0 ? failures + 1 : 0;
    const pause = pauseAfter(keeper, plan, failures);
    if (failures > 0) log('info', `trying again in ${(pause / 1000).toFixed(1)} s`);
    await sleep(pause, undefined, { signal: alarm.signal }).catch(() => {});
  }
}
