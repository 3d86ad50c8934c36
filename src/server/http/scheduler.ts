type Work = () => void;

const MOST_TURNS_AT_ONCE = 6;

/**
 * Gives a function that queues work, and gives back a way to withdraw it. Each turn of the event loop runs `perTurn`
 * pieces, taking the lanes in rotation. While `saveUp` says so, a few turns are saved and taken at once.
 */
export function createScheduler(perTurn: number, saveUp = () => false): (queue: string, work: Work) => () => void {
  const queues = new Map<string, Set<Work>>();
  let scheduled = false;
  let turns = 0;

  function turn(): void {
    if (++turns < MOST_TURNS_AT_ONCE && saveUp()) return void setImmediate(turn);
    let left = perTurn * turns;
    turns = 0;
    // A lane that is put back comes round again.
    for (const [queue, waiting] of queues) {
      if (left-- === 0) break;
      const [work] = waiting;
      queues.delete(queue);
      if (work) waiting.delete(work);
      if (waiting.size > 0) queues.set(queue, waiting);
      work?.();
    }
    scheduled = queues.size > 0;
    if (scheduled) setImmediate(turn);
  }

  return (queue, work) => {
    const waiting = queues.get(queue) ?? new Set<Work>();
    queues.set(queue, waiting.add(work));
    if (!scheduled) setImmediate(turn);
    scheduled = true;
    return () => void waiting.delete(work);
  };
}
