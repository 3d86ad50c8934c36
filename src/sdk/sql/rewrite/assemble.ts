import type { SelectStmt } from 'libpg-query';
import { print } from '../syntax/print.js';
import { replaceNode, TRUE } from '../syntax/tree.js';
import type { RewriteOptions } from './access.js';
import { fenceQuery } from './fence.js';
import type { Findings, Slot } from './walk.js';

/** In the planner's units. A cheaper query takes about as long as planning it once more would. */
const WORTH_IMPROVING = 500;
/** Each further attempt prints the whole query, which holds up the process. */
const MAX_ATTEMPTS = 4;
const MAX_LENGTH = 20_000;

/** The query with every fence in its place, and all join keys inside the fences of `chosen`. */
function printWith(select: SelectStmt, found: Findings, chosen: readonly Slot[]): Promise<string> {
  for (const [fence, slot] of found.fences) {
    const keys = slot.keys.filter(({ always }) => always || chosen.includes(slot));
    for (const key of slot.keys) {
      if (key.outside) replaceNode(key.outside.place, keys.includes(key) ? TRUE : key.outside.condition);
    }
    const admitted = [...fence.admitted, ...keys.flatMap(({ inside }) => inside)];
    slot.holder.subquery = fenceQuery({ ...fence, admitted }, found.hasConditions);
    slot.holder.lateral = keys.some(({ lateral }) => lateral) || undefined;
  }
  return print({ SelectStmt: select });
}

/**
 * Prints the rewritten query. A join key inside a fence means one lookup for each row of the other table, and outside
 * it one scan of the whole table. The planner cannot move it, so it is asked which of the two costs less.
 */
export async function assemble(
  select: SelectStmt,
  found: Findings,
  estimateCost: RewriteOptions['estimateCost'],
): Promise<string> {
  let sql = await printWith(select, found, []);
  const undecided = [...found.fences.values()].filter(({ keys }) => keys.some(({ always }) => !always));
  if (!estimateCost || undecided.length === 0 || sql.length > MAX_LENGTH) return sql;

  let cost = await estimateCost(sql);
  const chosen: Slot[] = [];
  for (const slot of undecided.slice(0, MAX_ATTEMPTS)) {
    if (cost === undefined || cost < WORTH_IMPROVING) break;
    const rival = await printWith(select, found, [...chosen, slot]);
    // Undefined also where LATERAL is not allowed, as on the right of a RIGHT JOIN.
    const rivalCost = await estimateCost(rival);
    if (rivalCost === undefined || rivalCost >= cost) continue;
    chosen.push(slot);
    [sql, cost] = [rival, rivalCost];
  }
  return sql;
}
