import type { Node, SelectStmt } from 'libpg-query';
import { as, isStar, namesOf, outermost } from '../syntax/tree.js';
import { admit } from './admit.js';
import { walkCtes } from './ctes.js';
import { walkFrom } from './from.js';
import { groupByDependents } from './grouping.js';
import { noteJoinKeys } from './join-keys.js';
import { outputName } from './output-name.js';
import { type Column, checkWidth, findColumn, type Level, relationOf, resolve } from './scope.js';
import { type Grouping, type Walk, walkExpressions, walkReference, within } from './walk.js';

/** Rewrites a query in place, and gives its output columns. A recursive query needs those of its first arm early. */
export async function walkSelect(select: SelectStmt, outer: Walk, onFirstArm?: (columns: Column[]) => void) {
  const walk = await walkCtes(select.withClause, outer, walkSelect);
  if (!select.larg && !select.valuesLists) return walkPlain(select, walk);

  const first: Column[] = select.larg ? await walkSelect(select.larg, walk) : await walkValues(select, walk);
  // The other arms may give values of another type.
  const columns = first.map(({ name, deniedBy }): Column => ({ name, deniedBy }));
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

/** An output column, and the input column that it repeats, if it does no more. */
interface Output {
  readonly column: Column;
  readonly input: Column | undefined;
}

async function walkPlain(select: SelectStmt, outer: Walk): Promise<Column[]> {
  const { level, fences, nullable } = await walkFrom(select.fromClause ?? [], outer);
  const walk = within(outer, level);
  const { whereClause, groupClause, havingClause, windowClause, limitCount, limitOffset } = select;
  const grouping: Grouping = { level, uses: [] };
  const afterGrouping = groupClause ? { ...walk, groupings: [...walk.groupings, grouping] } : walk;
  const outputs = await walkTargets(select.targetList, afterGrouping);
  const columns = outputs.map(({ column }) => column);
  await walkExpressions([whereClause, limitCount, limitOffset], walk);
  await walkExpressions([havingClause, windowClause], afterGrouping);

  // A bare name in ORDER BY and DISTINCT ON means an output column first; in GROUP BY, an input column first.
  const result: Level = [relationOf(undefined, columns.filter(isShown))];
  const sortKeys = (select.sortClause ?? []).map((key) => as(key, 'SortBy')?.node);
  const inputKeys = [...sortKeys, ...(select.distinctClause ?? [])].filter((key) => !namesColumnOf(result, key));
  await walkExpressions(inputKeys, afterGrouping);
  const groupKeys = (groupClause ?? []).flatMap(keysOfGroup);
  const namesOutput = (key: Node) => !namesColumnOf(level, key) && namesColumnOf(result, key);
  await walkExpressions(
    groupKeys.filter((key) => !namesOutput(key)),
    walk,
  );

  // With grouping sets, a further key would change which columns a total is over.
  if (groupClause?.every((key) => !('GroupingSet' in key))) {
    const shown = outputs.filter(({ column }) => isShown(column));
    const keys = groupKeys.flatMap((key) => groupedColumn(key, namesOutput(key), shown, level) ?? []);
    groupByDependents(select, level, keys, grouping.uses);
  }

  noteJoinKeys(whereClause, { eligible: fences, nullable }, walk);
  select.whereClause = admit(whereClause, level, fences, nullable);
  if (select.whereClause || havingClause) walk.found.hasConditions = true;
  return columns;
}

/** The input column that a key of GROUP BY is, whether by its own name, its output's name or its output's number. */
function groupedColumn(key: Node, namesOutput: boolean, outputs: readonly Output[], level: Level): Column | undefined {
  const position = as(key, 'A_Const')?.ival?.ival;
  if (position) return outputs[position - 1]?.input;
  const reference = as(key, 'ColumnRef');
  if (!reference || isStar(reference)) return undefined;
  const names = namesOf(reference.fields);
  return namesOutput ? outputs.find(({ column }) => column.name === names[0])?.input : findColumn(names, [level]);
}

async function walkTargets(targets: Node[] | undefined, walk: Walk): Promise<Output[]> {
  const outputs: Output[] = [];
  const repeat = (input: Column, name = input.name) =>
    outputs.push({ column: { name, deniedBy: input.deniedBy, stored: input.stored }, input });
  for (const { ResTarget: target } of outermost(targets, 'ResTarget')) {
    const reference = as(target.val, 'ColumnRef');
    if (target.val && reference) {
      const inputs = walkReference(target.val, walk);
      if (!isStar(reference)) target.name ??= outputName(target.val);
      for (const input of inputs) repeat(input, isStar(reference) ? input.name : target.name);
    } else {
      await walkExpressions(target.val, walk);
      // Spelt out, so that the names known here are the ones that PostgreSQL knows.
      target.name ??= outputName(target.val);
      outputs.push({ column: { name: target.name }, input: undefined });
    }
    checkWidth(outputs);
  }
  return outputs;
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
