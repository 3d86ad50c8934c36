import { RoundRobin } from '../../core/writes/round-robin.js';

type Work = () => void;

const MOST_TICKS_SAVED = 6;

/**
 * Gives a function that queues work under a key, and gives back a way to withdraw it. Each tick of the event loop runs
 * `perTick` pieces, taking the keys in rotation. While `saveUp` says so, a few ticks are saved and used at once.
 */
export function createScheduler(perTick: number, saveUp = () => false): (key: string, work: Work) => () => void {
  const waiting = new RoundRobin<string, Work>();
  let scheduled = false;
  let ticks = 0;

  function tick(): void {
    if (++ticks < MOST_TICKS_SAVED && saveUp()) return void setImmediate(tick);
    const allowance = perTick * ticks;
    ticks = 0;
    for (let done = 0; done < allowance && waiting.size > 0; done++) waiting.shift()?.();
    scheduled = waiting.size > 0;
    if (scheduled) setImmediate(tick);
  }

  return (key, work) => {
    if (!scheduled) setImmediate(tick);
    scheduled = true;
    return waiting.push(key, work);
  };
}
