import { setTimeout as sleep } from 'node:timers/promises';

const MAX_AGE = 5 * 60_000;
const MIN_RELOAD_GAP = 1000;

export interface Cached<T> {
  get(): Promise<T>;
  /** Waits its turn, so that a stream of forged tokens makes one request a second and still turns no good one away. */
  reload(): Promise<T>;
}

/** Keeps what a provider publishes for five minutes. Callers share a load, and a failure is not kept. */
export function cached<T>(load: () => Promise<T>, now: () => number): Cached<T> {
  let held: { value: T; at: number } | undefined;
  let loading: Promise<T> | undefined;
  let nextReload = 0;

  function loadAfter(delay: number): Promise<T> {
    loading ??= (async () => {
      if (delay > 0) await sleep(delay);
      held = { value: await load(), at: now() };
      return held.value;
    })().finally(() => {
      loading = undefined;
    });
    return loading;
  }

  return {
    get: async () => (held && Math.abs(now() - held.at) < MAX_AGE ? held.value : loadAfter(0)),
    reload() {
      if (loading) return loading;
      const delay = Math.max(0, nextReload - performance.now());
      nextReload = performance.now() + delay + MIN_RELOAD_GAP;
      return loadAfter(delay);
    },
  };
}
