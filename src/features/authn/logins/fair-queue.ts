import { tooMany } from '../../../core/errors/refusal.js';
import { RoundRobin } from '../../../core/writes/round-robin.js';

const MAX_WAITING_EACH = 256;
const MAX_WAITING = 10_000;

export type FairQueue = <T>(asker: string, work: () => Promise<T>) => Promise<T>;

export const busy = () => tooMany('BUSY', 'too many logins are waiting', { retryAfterSeconds: 1 });

/** Runs at most `width` tasks at once. Askers are served in rotation, so one who floods it mostly delays themselves. */
export function fairQueue(width: number): FairQueue {
  const waiting = new RoundRobin<string, () => void>();
  let running = 0;

  function handOver(): void {
    const startNext = waiting.shift();
    if (startNext) startNext();
    else running--;
  }

  return async (asker, work) => {
    if (running < width) running++;
    else {
      if (waiting.sizeOf(asker) >= MAX_WAITING_EACH || waiting.size >= MAX_WAITING) throw busy();
      await new Promise<void>((resolve) => waiting.push(asker, resolve));
    }
    try {
      return await work();
    } finally {
      handOver();
    }
  };
}
