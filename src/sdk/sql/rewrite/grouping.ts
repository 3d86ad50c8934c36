import type { Node, SelectStmt } from 'libpg-query';
import { as, isStar, nameNodes, replaceNode } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';
import type { Fence } from './fence.js';
import { type Column, type Level, referenceTo, unmaskedOrigin } from './scope.js';
import type { Use } from './walk.js';

// PostgreSQL lets a query that groups by a table's primary key name the table's other columns. A fence is a subquery
// and has no key, so here those columns are added to GROUP BY, which splits no group.

/** These have no equality, so they cannot be grouped by. A whole row may hold any of them. */
const UNGROUPABLE = words('box circle json jsonpath line lseg path point polygon record xml');

function fencesCoveredBy(keys: readonly Column[]): Set<Fence> {
  const origins = keys.flatMap((key) => unmaskedOrigin(key) ?? []);
  const isGrouped = (fence: Fence, name: string) => origins.some((key) => key.fence === fence && key.name === name);
  const fences = origins.map(({ fence }) => fence);
  return new Set(fences.filter((fence) => fence.table.primaryKey?.every((name) => isGrouped(fence, name))));
}

/** All rows of a group have the same value. `any_value` would need PostgreSQL 16. */
function firstOfGroup(value: Node): Node {
  const arg: Node = { FuncCall: { funcname: nameNodes(['array_agg']), args: [value] } };
  return { A_Indirection: { arg, indirection: [{ A_Indices: { uidx: { A_Const: { ival: { ival: 1 } } } } }] } };
}

/** `keys` are the columns that GROUP BY names, and `uses` the references outside aggregates that must be covered. */
export function groupByDependents(
  select: SelectStmt,
  level: Level,
  keys: readonly Column[],
  uses: readonly Use[],
): void {
  const covered = fencesCoveredBy(keys);
  const depends = ({ origin }: Column) => origin !== undefined && covered.has(origin.fence);
  const needsAggregate = (column: Column) => depends(column) && UNGROUPABLE.has(column.origin?.type ?? '');

  const dependents = new Set(uses.flatMap(({ columns }) => columns).filter(depends));
  const added = [...dependents].filter((column) => !keys.includes(column) && !needsAggregate(column));
  select.groupClause?.push(...added.flatMap((column) => referenceTo(column, [level]) ?? []));

  for (const { node, columns } of uses.filter((use) => use.columns.some(needsAggregate))) {
    if (!isStar(as(node, 'ColumnRef') ?? {})) replaceNode(node, firstOfGroup({ ...node }));
    else
      spellOutStar(select, node, columns, (column) => {
        const reference = referenceTo(column, [level]);
        return reference && needsAggregate(column) ? firstOfGroup(reference) : reference;
      });
  }
}

/** Leaves the star if one of its columns has no name to be called by. PostgreSQL then says what to list. */
function spellOutStar(
  { targetList = [] }: SelectStmt,
  star: Node,
  columns: readonly Column[],
  valueFor: (column: Column) => Node | undefined,
): void {
  const at = targetList.findIndex((target) => as(target, 'ResTarget')?.val === star);
  const shown = columns.filter(({ deniedBy }) => deniedBy === undefined);
  const targets = shown.map((column) => ({ ResTarget: { name: column.name, val: valueFor(column) } }));
  if (at >= 0 && targets.every(({ ResTarget }) => ResTarget.val)) targetList.splice(at, 1, ...targets);
}
