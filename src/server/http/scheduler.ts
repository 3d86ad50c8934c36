type Work = () => void;

const MOST_TURNS_AT_ONCE = 6;

/**
 * Gives a function that queues work, and gives back a way to withdraw it. Each turn of the event loop runs `perTurn`
 * pieces, taking the lanes in rotation. While `saveUp` says so, a few turns are saved and taken at once.
 */
export function takeTurns(perTurn: number, saveUp = () => false): (lane: string, work: Work) => () => void {
  const lanes = new Map<string, Set<Work>>();
  let scheduled = false;
  let turns = 0;

  function turn(): void {
    if (++turns < MOST_TURNS_AT_ONCE && saveUp()) return void setImmediate(turn);
    let left = perTurn * turns;
    turns = 0;
    // A lane that is put back comes round again.
    for (const [lane, waiting] of lanes) {
      if (left-- === 0) break;
      const [work] = waiting;
      lanes.delete(lane);
      if (work) waiting.delete(work);
      if (waiting.size > 0) lanes.set(lane, waiting);
      work?.();
    }
    scheduled = lanes.size > 0;
    if (scheduled) setImmediate(turn);
  }

  return (lane, work) => {
    const waiting = lanes.get(lane) ?? new Set<Work>();
    lanes.set(lane, waiting.add(work));
    if (!scheduled) setImmediate(turn);
    scheduled = true;
    return () => void waiting.delete(work);
  };
}
