import type { Machine } from './fleet.js';
import { type Question, question } from './load.js';

type By = 'identity' | 'serial' | 'certificate';

/** One check for each machine, in a scattered order. Every tenth asks for a permission that it lacks. */
function checksOf(machines: readonly Machine[], by: By) {
  const able = machines.filter((machine) => machine[by]);
  return able.map((_, at) => {
    const machine = able[(at * 7919) % able.length];
    const permission = at % 10 === 9 ? 'delete' : at % 2 ? 'read' : 'write';
    return {
      check: { [by]: machine[by], volume: machine.volume, permission },
      answer: permission === 'delete' ? 'f' : 't',
    };
  });
}

/** The checks in groups of `size`, each with its answers. */
export function groupsOf(machines: readonly Machine[], by: By, size: number) {
  const all = checksOf(machines, by);
  return Array.from({ length: all.length / size }, (_, at) => {
    const some = all.slice(at * size, (at + 1) * size);
    return { checks: some.map(({ check }) => check), answers: some.map(({ answer }) => answer).join('') };
  });
}

export const singles = (machines: readonly Machine[], by: By): Question[] =>
  checksOf(machines, by).map(({ check, answer }) => question('/v1/access/check', check, answer));

export const batches = (machines: readonly Machine[], by: By, size = 100): Question[] =>
  groupsOf(machines, by, size).map(({ checks, answers }) => question('/v1/access/check-batch', { checks }, answers));
