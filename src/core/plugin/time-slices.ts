import { RoundRobin } from '../writes/round-robin.js';

/** By owner. There is one queue in a process, as there is one event loop. */
const waiting = new RoundRobin<string, () => void>();

function runNextSlice(): void {
  waiting.shift()?.();
  if (waiting.size > 0) setImmediate(runNextSlice);
}

/**
 * For long work that is done in slices. However much is under way, one slice runs in a turn of the event loop, so
 * checks go on between. Owners alternate, so that one with much work does not hold up the others.
 */
export function nextSlice(owner: string): Promise<void> {
  return new Promise((resolve) => {
    if (waiting.size === 0) setImmediate(runNextSlice);
    waiting.push(owner, resolve);
  });
}

/** How long one slice may keep checks waiting. */
export const SLICE_MS = 2;

/** Reading the clock would cost more than a light step does. */
const STEPS_BETWEEN_CLOCK_READS = 32;

/** Takes a light step for each item. */
export async function forEachInSlices<T>(owner: string, items: Iterable<T>, step: (item: T) => unknown): Promise<void> {
  await nextSlice(owner);
  let pauseAt = performance.now() + SLICE_MS;
  let steps = 0;
  for (const item of [...items]) {
    step(item);
    if (++steps % STEPS_BETWEEN_CLOCK_READS !== 0 || performance.now() < pauseAt) continue;
    await nextSlice(owner);
    pauseAt = performance.now() + SLICE_MS;
  }
}
