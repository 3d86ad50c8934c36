/**
 * With so many waiting, a read begins without the rest of the turn's requests. Those share the next, and so the process
 * has one half to answer while the database works for the other.
 */
const ENOUGH_WAITING = 16;

/**
 * Gives a function that resolves once a `read` that began after the call has finished. All who wait meanwhile share
 * one read. Joining a read that is already under way would be wrong: it may have missed a change that the caller has
 * since been told about.
 */
export function revisionBarrier(read: () => Promise<void>): () => Promise<void> {
  let previous: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  let waiting = 0;
  let stopGathering = () => {};
  /** Lets the other requests of this turn of the event loop join. */
  const gather = () =>
    new Promise<void>((resolve) => {
      stopGathering = resolve;
      setImmediate(resolve);
    });
  const readNext = async () => {
    await previous;
    if (waiting < ENOUGH_WAITING) await gather();
    next = undefined;
    waiting = 0;
    const reading = read();
    previous = reading.catch(() => {});
    return reading;
  };
  return () => {
    next ??= readNext();
    if (++waiting === ENOUGH_WAITING) stopGathering();
    return next;
  };
}
