import type { Node, RangeVar, SelectStmt } from 'libpg-query';
import type { ColumnDescription } from '../describe.js';
import { SqlError } from '../error.js';
import { parseExpression } from '../syntax/parse.js';
import { allOf, as, columnNode, nameNodes, namesOf, outermost, selectNode } from '../syntax/tree.js';
import { type OpenTable, ofIdentity } from './access.js';
import { comparesPlainly } from './leakproof.js';

export interface FencedColumn extends ColumnDescription {
  readonly denied: boolean;
  readonly mask: Node | undefined;
}

/** The subquery that takes the place of one reference to a restricted table. */
export interface Fence {
  readonly table: OpenTable;
  readonly source: RangeVar;
  readonly columns: readonly FencedColumn[];
  readonly filter: Node | undefined;
  /** On a view, a filter with SQL from a session policy. It is the caller's, so it stays above what the view hides. */
  readonly callersFilter: Node | undefined;
  /** Whether there are rows that the caller's expressions must never meet. A view may hide some of its own. */
  readonly hidesRows: boolean;
  /** The caller's leak-proof conditions. */
  readonly admitted: Node[];
}

export async function fenceOf(table: OpenTable, source: RangeVar): Promise<Fence> {
  const { rowFilter, deniedColumns = [], allowedColumns, masks = {} } = table.restriction;
  const deniedNames = new Set(deniedColumns.map(folded));
  const maskTexts = new Map(Object.entries(masks).map(([column, mask]) => [folded(column), mask]));
  const columns: FencedColumn[] = [];
  for (const column of table.columns) {
    const denied = deniedNames.has(folded(column.name)) || allowedColumns?.includes(column.name) === false;
    const mask = denied ? undefined : maskTexts.get(folded(column.name));
    columns.push({ ...column, denied, mask: await compile(mask, table, `mask of "${column.name}"`) });
  }
  if (columns.every(({ denied }) => denied)) {
    throw new SqlError('SQL_TABLE_DENIED', `you may read no column of ${table.resource}`);
  }
  const trusted = table.isView ? ofIdentity(table.restriction).rowFilter : rowFilter;
  const filter = await compile(trusted, table, 'row filter');
  const callersFilter = await compile(rowFilter === trusted ? undefined : rowFilter, table, 'row filter');
  return {
    table,
    source,
    columns,
    filter,
    callersFilter,
    hidesRows: filter !== undefined || table.isView,
    admitted: [],
  };
}

/** PostgreSQL cuts a name at 63 bytes, and a policy may have it at its full length. */
function folded(name: string): string {
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(63));
  return name.slice(0, read).toLowerCase();
}

/** Qualifies every column: a bare name that the table lacks would bind to the caller's outer query. */
async function compile(sql: string | undefined, table: OpenTable, what: string): Promise<Node | undefined> {
  if (sql === undefined) return undefined;
  const failure = (reason: string) => new SqlError('SQL_POLICY_FAILED', `the ${what} on ${table.resource}: ${reason}`);
  const expression = await parseExpression(sql).catch((error: Error) => Promise.reject(failure(error.message)));
  for (const { ColumnRef: reference } of outermost(expression, 'ColumnRef')) {
    const names = namesOf(reference.fields);
    const column = table.columns.find(({ name }) => name === names.at(-1));
    const qualifier = names.slice(0, -1).join('.');
    if (!column || (names.length > 1 && !`.${table.resource}`.endsWith(`.${qualifier}`))) {
      throw failure(`the table has no column "${names.join('.')}"`);
    }
    reference.fields = nameNodes([table.table, column.name]);
  }
  return expression;
}

/** Keeps the planner from merging a subquery and from moving conditions into it, at no cost a row. */
const OFFSET_ZERO: SelectStmt = { limitOffset: { A_Const: { ival: {} } }, limitOption: 'LIMIT_OPTION_COUNT' };

/** `facesConditions` says whether the query has any condition left outside the fences. */
export function fenceQuery(fence: Fence, facesConditions: boolean): Node {
  const { table, columns, hidesRows } = fence;
  const shown = ({ name, type, mask }: FencedColumn): Node => {
    const raw = columnNode(table.table, name);
    // A bare NULL would be text, whatever the column is.
    if (as(mask, 'A_Const')?.isnull) return when({ A_Const: { boolval: {} } }, raw);
    const hasTelltaleStatistics = hidesRows && facesConditions && (mask || !comparesPlainly(type));
    return hasTelltaleStatistics ? withoutStatistics(mask ?? raw) : (mask ?? raw);
  };
  return selectNode({
    targetList: columns.flatMap((column) =>
      column.denied ? [] : [{ ResTarget: { name: column.name, val: shown(column) } }],
    ),
    ...visibleRows(fence),
    ...(hidesRows && OFFSET_ZERO),
  });
}

function visibleRows({ table, source, filter, callersFilter, admitted }: Fence): SelectStmt {
  const rows = { fromClause: [{ RangeVar: source }], whereClause: allOf([filter, ...admitted]) };
  if (!callersFilter) return rows;
  const star: Node = { ResTarget: { val: { ColumnRef: { fields: [{ A_Star: {} }] } } } };
  const subquery = selectNode({ targetList: [star], ...rows, ...OFFSET_ZERO });
  return {
    fromClause: [{ RangeSubselect: { subquery, alias: { aliasname: table.table } } }],
    whereClause: withoutStatistics(callersFilter),
  };
}

/**
 * The planner sees through OFFSET to a plain column, and tries the caller's operator on its sampled values, those of
 * hidden rows included: `LIKE 'a%\'` would then fail only if one starts with "a". An expression has no sample, and
 * this one cannot be folded away.
 */
function withoutStatistics(value: Node): Node {
  const now: Node = { FuncCall: { funcname: nameNodes(['now']) } };
  return when({ NullTest: { arg: now, nulltesttype: 'IS_NOT_NULL' } }, value);
}

function when(condition: Node, result: Node): Node {
  return { CaseExpr: { args: [{ CaseWhen: { expr: condition, result } }] } };
}
