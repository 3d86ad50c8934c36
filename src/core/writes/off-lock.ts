import type { UnitOfWork } from './unit-of-work.js';

// A write that has to wait for something outside, such as an HSM, must not keep revocations waiting too. So it is rolled
// back, the slow step runs without the revision lock, and the write is then made again, and finds the step's result.

/** By the name of each step that one write has had done. */
export type StepResults = Map<string, unknown>;

const resultsOf = new WeakMap<UnitOfWork, StepResults>();

/** Thrown through the operation to the writer. */
export class Postponed {
  constructor(readonly runStep: () => Promise<unknown>) {}
}

/** For the writer, before each try of a write. */
export function allowPostponing(unit: UnitOfWork, results: StepResults): void {
  resultsOf.set(unit, results);
}

/**
 * Gives the result of `step`, which must not use the unit's transaction. The operation runs again from its start, with
 * all its checks, so `name` has to say everything that the result depends on.
 */
export async function offLock<T>(unit: UnitOfWork, name: string, step: () => Promise<T>): Promise<T> {
  const results = resultsOf.get(unit);
  // Set-up has no writer, and nobody to keep waiting.
  if (!results) return step();
  if (results.has(name)) return results.get(name) as T;
  throw new Postponed(async () => results.set(name, await step()));
}
