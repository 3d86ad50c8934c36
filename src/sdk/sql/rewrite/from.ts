import type { JoinExpr, Node, RangeFunction, RangeVar, SelectStmt } from 'libpg-query';
import { SqlError } from '../error.js';
import { unsupported } from '../syntax/grammar.js';
import { as, nameNodes, namesOf, outermost } from '../syntax/tree.js';
import { ROW_FUNCTIONS } from '../syntax/vocabulary.js';
import { hidesColumn, isAsStrict } from './access.js';
import { admit } from './admit.js';
import { type Fence, fenceOf } from './fence.js';
import { noteJoinKeys } from './join-keys.js';
import { type Column, columnIn, type Level, type Relation, relationOf } from './scope.js';
import { isAggregate, selectIn, spend, type Walk, walkExpressions, within } from './walk.js';

interface Sources {
  readonly level: Level;
  readonly fences: readonly Fence[];
  /** The fences on the optional side of an outer join. */
  readonly nullable: readonly Fence[];
}

interface Item extends Sources {
  /** What takes the item's place. */
  readonly node: Node;
  readonly relation: Relation;
}

export async function walkFrom(nodes: Node[], walk: Walk): Promise<Sources> {
  let sources: Sources = { level: [], fences: [], nullable: [] };
  for (const [index, node] of nodes.entries()) {
    const item = await walkItem(node, walk, sources.level);
    nodes[index] = item.node;
    sources = both(sources, item);
  }
  return sources;
}

function both(a: Sources, b: Sources): Sources {
  return {
    level: [...a.level, ...b.level],
    fences: [...a.fences, ...b.fences],
    nullable: [...a.nullable, ...b.nullable],
  };
}

function single(node: Node, relation: Relation, ...fences: Fence[]): Item {
  return { node, relation, level: [relation], fences, nullable: [] };
}

/** `earlier` is what LATERAL can see. */
async function walkItem(node: Node | undefined, walk: Walk, earlier: Level): Promise<Item> {
  spend(walk.found, 'relations');
  if (node && 'RangeVar' in node) return walkName(node.RangeVar, walk, earlier);
  if (node && 'JoinExpr' in node) return walkJoin(node.JoinExpr, walk, earlier);
  if (node && 'RangeFunction' in node) return walkFunction(node.RangeFunction, within(walk, earlier));
  if (!node || !('RangeSubselect' in node)) throw unsupported('this kind of FROM item');
  const { lateral, subquery, alias } = node.RangeSubselect;
  const select = selectIn(subquery);
  const inner: Walk = lateral
    ? { ...within(walk, earlier), nesting: cannotBeMerged(select) ? 'perRow' : 'join' }
    : walk;
  return single(node, relationOf(undefined, await walk.select(select, inner), alias));
}

function cannotBeMerged({ limitCount, groupClause, distinctClause, targetList }: SelectStmt): boolean {
  const aggregates = outermost(targetList, 'FuncCall').some(({ FuncCall }) => isAggregate(FuncCall));
  return aggregates || [limitCount, groupClause, distinctClause].some(Boolean);
}

/** A name for a table inside its fence, such that a join key can still name any relation outside. */
function freeName(wanted: string, visible: Level): string {
  const taken = new Set(visible.map(({ name }) => name));
  let name = wanted;
  for (let count = 1; taken.has(name); count++) name = `source_${count}`;
  return name;
}

async function walkName(reference: RangeVar, walk: Walk, earlier: Level): Promise<Item> {
  const { catalogname, schemaname, relname = '', inh, relpersistence } = reference;
  const alias = reference.alias ?? { aliasname: relname };
  const cte = schemaname === undefined ? walk.ctes.get(relname) : undefined;
  if (cte) {
    const node = { RangeVar: { ...reference, relname: cte.alias, alias } };
    // Copies, because a column is told from that of another reference by its identity.
    return single(
      node,
      relationOf(
        relname,
        (await cte.columns()).map((column) => ({ ...column })),
        alias,
      ),
    );
  }
  if (catalogname !== undefined && catalogname !== walk.catalog) {
    throw new SqlError('SQL_UNKNOWN_TABLE', `this query runs in the catalog "${walk.catalog}", not "${catalogname}"`);
  }
  const schema = schemaname ?? (relname.startsWith('pg_') ? 'pg_catalog' : walk.schema);
  const table = await walk.open({ schema, table: relname }, inh === true);
  const source: RangeVar = { schemaname: schema, relname, inh, relpersistence };
  const relation = (columns: readonly Column[], fence?: Fence): Relation => ({
    ...relationOf(relname, columns, alias),
    resource: reference.alias ? undefined : table.resource,
    isTable: true,
    fence,
  });
  const isDenied = hidesColumn(table.restriction);
  walk.found.enums.push(
    ...table.columns.flatMap((column) => (column.enum && !isDenied(column.name) ? [column.enum] : [])),
  );
  if (!table.isView && isAsStrict({}, table.restriction)) {
    return single(
      { RangeVar: { ...source, alias } },
      relation(table.columns.map((column) => ({ name: column.name, stored: column }))),
    );
  }

  const { rowFilter, masks = {} } = table.restriction;
  spend(walk.found, 'columns', table.columns.length);
  spend(walk.found, 'policy', [rowFilter, ...Object.values(masks)].join('').length);
  const fence = await fenceOf(table, source, freeName(relname, [...earlier, ...walk.scope.flat()]), walk.probe);
  const holder = { alias };
  walk.found.fences.set(fence, { holder, earlier, outerScope: walk.scope, keys: [] });
  const columns = fence.columns.map((column): Column => {
    const { name, type, denied, mask } = column;
    if (denied) return { name, deniedBy: table.resource };
    return { name, origin: { fence, name, type, masked: mask !== undefined }, stored: mask ? undefined : column };
  });
  return single({ RangeSubselect: holder }, relation(columns, fence), fence);
}

async function walkFunction(item: RangeFunction, walk: Walk): Promise<Item> {
  const call = as(as(item.functions?.[0], 'List')?.items?.[0], 'FuncCall');
  const name = namesOf(call?.funcname).at(-1) ?? '';
  const outputs = ROW_FUNCTIONS.get(name);
  if (!outputs) throw unsupported('a function in FROM that does not give rows');
  await walkExpressions(item.functions, walk);

  const aliasname = item.alias?.aliasname ?? name;
  if (name === 'unnest') walk.found.hasUnknownColumns = true;
  const arrays = name === 'unnest' ? (call?.args ?? []) : [];
  const names = outputs.length > 0 ? outputs : arrays.length > 1 ? arrays.map(() => name) : [aliasname];
  const columns = [...names, ...(item.ordinality ? ['ordinality'] : [])].map((name) => ({ name }));
  const relation = relationOf(name, columns, item.alias);
  // Spelt out, so that the names known here are the ones that PostgreSQL knows.
  item.alias = { aliasname, colnames: nameNodes(relation.columns.map((column) => column.name)) };
  return single({ RangeFunction: item }, relation);
}

async function walkJoin(join: JoinExpr, walk: Walk, earlier: Level): Promise<Item> {
  const left = await walkItem(join.larg, walk, earlier);
  const right = await walkItem(join.rarg, walk, [...earlier, ...left.level]);
  join.larg = left.node;
  join.rarg = right.node;
  const { level, fences, nullable } = both(left, right);
  const keepsLeft = join.jointype === 'JOIN_LEFT' || join.jointype === 'JOIN_FULL';
  const keepsRight = join.jointype === 'JOIN_RIGHT' || join.jointype === 'JOIN_FULL';

  await walkExpressions(join.quals, within(walk, level));
  // ON removes no row from a side that the join keeps whole. It stays as it is, since a join cannot do without one.
  const eligible = [...(keepsLeft ? [] : left.fences), ...(keepsRight ? [] : right.fences)];
  admit(join.quals, level, eligible, fences);
  noteJoinKeys(join.quals, { eligible, nullable }, within(walk, level));
  walk.found.hasConditions = true;

  const relation = relationOf(undefined, joinedColumns(join, left.relation, right.relation), join.alias);
  return {
    node: { JoinExpr: join },
    relation,
    level: join.alias ? [relation] : [...level.map((inner) => ({ ...inner, joined: true })), relation],
    fences,
    nullable: [...new Set([...nullable, ...(keepsLeft ? right.fences : []), ...(keepsRight ? left.fences : [])])],
  };
}

function joinedColumns({ isNatural, usingClause, jointype }: JoinExpr, left: Relation, right: Relation): Column[] {
  const shared = isNatural ? [...left.byName.keys()].filter((name) => right.byName.has(name)) : namesOf(usingClause);
  const merged = shared.map((name): Column => {
    const [ofLeft, ofRight] = [columnIn([left], name), columnIn([right], name)];
    if (!ofLeft || !ofRight) {
      throw new SqlError('SQL_UNKNOWN_COLUMN', `the column "${name}" is not on both sides of the join`);
    }
    // Unless it has to be converted or can come from either side, the merged column is that of one side.
    if (jointype === 'JOIN_FULL' || !ofLeft.stored || ofLeft.stored.type !== ofRight.stored?.type) return { name };
    return jointype === 'JOIN_RIGHT' ? ofRight : ofLeft;
  });
  const mergedNames = new Set(shared);
  return [...merged, ...[...left.columns, ...right.columns].filter(({ name }) => !mergedNames.has(name))];
}
