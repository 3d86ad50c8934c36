import { setTimeout as sleep } from 'node:timers/promises';

const MAX_AGE = 5 * 60_000;
const MIN_RELOAD_GAP = 1000;

export interface Cached<T> {
  get(): Promise<T>;
  /**
   * Waits for the next load, so that a stream of forged tokens makes one request a second and still turns no good one
   * away.
   */
  reload(): Promise<T>;
}

/** Keeps what a provider publishes for five minutes. Callers share a load, and a failure is not kept. */
export function cached<T>(load: () => Promise<T>, now: () => number): Cached<T> {
  let latest: { value: T; at: number } | undefined;
  let loading: Promise<T> | undefined;
  let nextReload = 0;

  function loadAfter(delay: number): Promise<T> {
    loading ??= (async () => {
      if (delay > 0) await sleep(delay);
      latest = { value: await load(), at: now() };
      return latest.value;
    })().finally(() => {
      loading = undefined;
    });
    return loading;
  }

  return {
    get: async () => (latest && Math.abs(now() - latest.at) < MAX_AGE ? latest.value : loadAfter(0)),
    reload() {
      if (loading) return loading;
      const delay = Math.max(0, nextReload - performance.now());
      nextReload = performance.now() + delay + MIN_RELOAD_GAP;
      return loadAfter(delay);
    },
  };
}
