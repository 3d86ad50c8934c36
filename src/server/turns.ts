type Work = () => void;

/**
 * Gives a function that queues work, and gives back a way to withdraw it. Each turn of the event loop runs `perTurn`
 * pieces, taking the lanes in rotation.
 */
export function takeTurns(perTurn: number): (lane: string, work: Work) => () => void {
  const lanes = new Map<string, Set<Work>>();
  let scheduled = false;

  function turn(): void {
    let left = perTurn;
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
