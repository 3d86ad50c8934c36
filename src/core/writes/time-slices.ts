import { RoundRobin } from './round-robin.js';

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
const SLICE_MS = 2;

/** To call between two steps of long work. It waits once the slice is used up. */
export type Pace = () => Promise<void> | undefined;

/** Begins a slice. `pause` waits for the next. */
export function pacerWith(pause: () => Promise<void>): Pace {
  let pauseAt = performance.now() + SLICE_MS;
  const resume = () => {
    pauseAt = performance.now() + SLICE_MS;
  };
  return () => (performance.now() < pauseAt ? undefined : pause().then(resume));
}

export const pacer = (owner: string): Pace => pacerWith(() => nextSlice(owner));

/** Reading the clock would cost more than a light step does. */
const STEPS_BETWEEN_CLOCK_READS = 32;

/** Takes a light step for each item. A few items are done at once. */
export async function forEachPaced<T>(owner: string, items: Iterable<T>, step: (item: T) => unknown): Promise<void> {
  let pause: Pace | undefined;
  let steps = 0;
  for (const item of items) {
    step(item);
    if (++steps % STEPS_BETWEEN_CLOCK_READS !== 0) continue;
    pause ??= pacer(owner);
    await pause();
  }
}

/** The same, beginning in a slice of its own. The items must not change meanwhile, and a table's `values()` do not. */
export async function forEachInSlices<T>(owner: string, items: Iterable<T>, step: (item: T) => unknown): Promise<void> {
  await nextSlice(owner);
  await forEachPaced(owner, items, step);
}

/** The owner of all work under the revision lock, of which a node does one piece at a time. */
export const WRITING = 'write';
