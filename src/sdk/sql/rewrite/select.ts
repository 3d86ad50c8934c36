import type { Node, SelectStmt } from 'libpg-query';
import { as, isStar, namesOf, outermost } from '../syntax/tree.js';
import { admit } from './admit.js';
import { walkCtes } from './ctes.js';
import { walkFrom } from './from.js';
import { outputName } from './output-name.js';
import { type Column, checkWidth, type Level, relationOf, resolve } from './scope.js';
import { type Walk, walkExpressions, within } from './walk.js';

/** Rewrites a query in place, and gives its output columns. A recursive query needs those of its first arm early. */
export async function walkSelect(select: SelectStmt, outer: Walk, onFirstArm?: (columns: Column[]) => void) {
  const walk = await walkCtes(select.withClause, outer, walkSelect);
  if (!select.larg && !select.valuesLists) return walkPlain(select, walk);

  const columns: Column[] = select.larg ? await walkSelect(select.larg, walk) : await walkValues(select, walk);
  onFirstArm?.(columns);
  if (select.rarg) await walkSelect(select.rarg, walk);
  const { sortClause, limitCount, limitOffset } = select;
  const result = relationOf(select.valuesLists && '*VALUES*', columns);
  await walkExpressions([sortClause, limitCount, limitOffset], within(walk, [result]));
  return columns;
}

async function walkValues({ valuesLists = [] }: SelectStmt, walk: Walk): Promise<Column[]> {
  await walkExpressions(valuesLists, walk);
  const items = as(valuesLists[0], 'List')?.items ?? [];
  const width = items.reduce((sum, item) => sum + (expansionOf(item, walk)?.filter(isShown).length ?? 1), 0);
  return Array.from({ length: width }, (_, index) => ({ name: `column${index + 1}` }));
}

async function walkPlain(select: SelectStmt, outer: Walk): Promise<Column[]> {
  const { level, fences, nullable } = await walkFrom(select.fromClause ?? [], outer);
  const walk = within(outer, level);
  const columns = await walkTargets(select.targetList, walk);
  const { whereClause, havingClause, windowClause, limitCount, limitOffset } = select;
  await walkExpressions([whereClause, havingClause, windowClause, limitCount, limitOffset], walk);

  // A bare name in ORDER BY and DISTINCT ON means an output column first; in GROUP BY, an input column first.
  const outputs: Level = [relationOf(undefined, columns.filter(isShown))];
  const sortKeys = (select.sortClause ?? []).map((key) => as(key, 'SortBy')?.node);
  const inputKeys = [...sortKeys, ...(select.distinctClause ?? [])].filter((key) => !namesColumnOf(outputs, key));
  await walkExpressions(inputKeys, walk);
  const groupKeys = (select.groupClause ?? []).flatMap(keysOfGroup);
  await walkExpressions(
    groupKeys.filter((key) => namesColumnOf(level, key) || !namesColumnOf(outputs, key)),
    walk,
  );

  select.whereClause = admit(whereClause, level, fences, nullable);
  if (select.whereClause || havingClause) walk.found.hasConditions = true;
  return columns;
}

async function walkTargets(targets: Node[] | undefined, walk: Walk): Promise<Column[]> {
  const columns: Column[] = [];
  for (const { ResTarget: target } of outermost(targets, 'ResTarget')) {
    const expansion = expansionOf(target.val, walk);
    if (expansion) {
      columns.push(...expansion.map(({ name, deniedBy }) => ({ name, deniedBy })));
    } else {
      await walkExpressions(target.val, walk);
      // Spelt out, so that the names known here are the ones that PostgreSQL knows.
      target.name ??= outputName(target.val);
      columns.push({ name: target.name });
    }
    checkWidth(columns);
  }
  return columns;
}

function expansionOf(node: Node | undefined, { scope }: Walk): readonly Column[] | undefined {
  const reference = as(node, 'ColumnRef');
  return reference && isStar(reference) ? resolve(reference, scope) : undefined;
}

function isShown({ deniedBy }: Column): boolean {
  return deniedBy === undefined;
}

function namesColumnOf(level: Level, node: Node | undefined): boolean {
  const fields = as(node, 'ColumnRef')?.fields;
  return fields?.length === 1 && level.some(({ byName }) => byName.has(namesOf(fields)[0] ?? ''));
}

function keysOfGroup(node: Node): Node[] {
  if ('GroupingSet' in node) return (node.GroupingSet.content ?? []).flatMap(keysOfGroup);
  const row = as(node, 'RowExpr');
  return row?.row_format === 'COERCE_IMPLICIT_CAST' ? (row.args ?? []).flatMap(keysOfGroup) : [node];
}
