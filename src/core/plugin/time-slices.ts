/** By owner, with the next to be served first. There is one queue in a process, as there is one event loop. */
const waiting = new Map<string, (() => void)[]>();

function runNextSlice(): void {
  const [first] = waiting;
  if (!first) return;
  const [owner, queue] = first;
  waiting.delete(owner);
  queue.shift()?.();
  if (queue.length > 0) waiting.set(owner, queue);
  if (waiting.size > 0) setImmediate(runNextSlice);
}

/**
 * For long work that is done in slices. However much is under way, one slice runs in a turn of the event loop, so
 * checks go on between. Owners alternate, so that one with much work does not hold up the others.
 */
export function nextSlice(owner: string): Promise<void> {
  return new Promise((resolve) => {
    if (waiting.size === 0) setImmediate(runNextSlice);
    const queue = waiting.get(owner) ?? [];
    queue.push(resolve);
    waiting.set(owner, queue);
  });
}
