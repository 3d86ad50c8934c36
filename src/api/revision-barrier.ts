import { setImmediate } from 'node:timers/promises';

/**
 * Gives a function that resolves once a `read` that began after the call has finished. All who wait meanwhile share
 * one read. Joining a read that is already under way would be wrong: it may have missed a change that the caller has
 * since been told about.
 */
export function revisionBarrier(read: () => Promise<void>): () => Promise<void> {
  let previous: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  const readNext = async () => {
    await previous;
    // Lets the other requests of this turn of the event loop join.
    await setImmediate();
    next = undefined;
    const reading = read();
    previous = reading.catch(() => {});
    return reading;
  };
  return () => {
    next ??= readNext();
    return next;
  };
}
