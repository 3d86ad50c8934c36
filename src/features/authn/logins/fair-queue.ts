import { tooMany } from '../../../core/errors/refusal.js';

const MAX_WAITING_EACH = 256;
const MAX_WAITING = 10_000;

export type FairQueue = <T>(asker: string, work: () => Promise<T>) => Promise<T>;

export const busy = () => tooMany('BUSY', 'too many logins are waiting', { retryAfterSeconds: 1 });

/** Runs at most `width` tasks at once. Askers take turns, so one who floods it mostly delays themselves. */
export function fairQueue(width: number): FairQueue {
  const lines = new Map<string, (() => void)[]>();
  let running = 0;
  let waiting = 0;

  function handOver(): void {
    const [first] = lines;
    if (!first) {
      running--;
      return;
    }
    const [asker, line] = first;
    lines.delete(asker);
    waiting--;
    line.shift()?.();
    if (line.length > 0) lines.set(asker, line);
  }

  return async (asker, work) => {
    if (running < width) running++;
    else {
      const line = lines.get(asker) ?? [];
      if (line.length >= MAX_WAITING_EACH || waiting >= MAX_WAITING) throw busy();
      lines.set(asker, line);
      waiting++;
      await new Promise<void>((resolve) => line.push(resolve));
    }
    try {
      return await work();
    } finally {
      handOver();
    }
  };
}
