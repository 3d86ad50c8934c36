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
