import type { Machine } from './fleet.js';
import { type Question, question } from './load.js';

/** Every tenth asks for a permission that it lacks. */
function checksOf(machines: readonly Machine[], by: 'identity' | 'serial' | 'certificate') {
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

export const singles = (...asked: Parameters<typeof checksOf>): Question[] =>
  checksOf(...asked).map(({ check, answer }) => question('/v1/access/check', check, answer));

export function batches(...asked: Parameters<typeof checksOf>): Question[] {
  const all = checksOf(...asked);
  return Array.from({ length: all.length / 100 }, (_, at) => {
    const some = all.slice(at * 100, at * 100 + 100);
    return question(
      '/v1/access/check-batch',
      { checks: some.map(({ check }) => check) },
      some.map(({ answer }) => answer).join(''),
    );
  });
}
