import type { Node, RangeVar, SelectStmt } from 'libpg-query';
import type { ColumnDescription } from '../describe.js';
import { SqlError } from '../error.js';
import { parseExpression } from '../syntax/parse.js';
import { allOf, caseNode, columnNode, nameNodes, namesOf, outermost, selectNode } from '../syntax/tree.js';
import { foldColumn, hidesColumn, type OpenTable, ofIdentity } from './access.js';
import { comparesPlainly } from './leakproof.js';
import { inColumnType } from './masks.js';

export interface FencedColumn extends ColumnDescription {
  readonly denied: boolean;
  readonly mask: Node | undefined;
}

/** The subquery that takes the place of one reference to a restricted table. */
export interface Fence {
  readonly table: OpenTable;
  readonly source: RangeVar;
  /** What the table is called inside the fence. It hides no name of the query around it. */
  readonly rowName: string;
  readonly columns: readonly FencedColumn[];
  readonly filter: Node | undefined;
  /** On a view, a filter with SQL from a session policy. It is the caller's, so it stays above what the view hides. */
  readonly callersFilter: Node | undefined;
  /** Whether there are rows that the caller's expressions must never meet. A view may hide some of its own. */
  readonly hidesRows: boolean;
  /** The caller's leak-proof conditions. */
  readonly admitted: Node[];
}

/** Whether the database can make sense of a query. */
export type Probe = (query: Node) => Promise<boolean>;

export function rawColumn({ rowName }: Pick<Fence, 'rowName'>, name: string): Node {
  return columnNode(rowName, name);
}

export async function fenceOf(table: OpenTable, name: RangeVar, rowName: string, probe?: Probe): Promise<Fence> {
  const { rowFilter, masks = {} } = table.restriction;
  const source = rowName === table.table ? name : { ...name, alias: { aliasname: rowName } };
  const compile = (sql: string | undefined, what: string) => compilePolicySql(sql, table, rowName, what);
  const compiles =
    probe &&
    ((val: Node) => probe(selectNode({ targetList: [{ ResTarget: { val } }], fromClause: [{ RangeVar: source }] })));

  const isDenied = hidesColumn(table.restriction);
  const maskTexts = new Map(Object.entries(masks).map(([column, mask]) => [foldColumn(column), mask]));
  const columns: FencedColumn[] = [];
  for (const column of table.columns) {
    const denied = isDenied(column.name);
    const written = await compile(
      denied ? undefined : maskTexts.get(foldColumn(column.name)),
      `mask of "${column.name}"`,
    );
    const mask = written && (await inColumnType(written, rawColumn({ rowName }, column.name), column.type, compiles));
    columns.push({ ...column, denied, mask });
  }
  if (columns.every(({ denied }) => denied)) {
    throw new SqlError('SQL_TABLE_DENIED', `you may read no column of ${table.resource}`);
  }
  const trusted = table.isView ? ofIdentity(table.restriction).rowFilter : rowFilter;
  const filter = await compile(trusted, 'row filter');
  const callersFilter = await compile(rowFilter === trusted ? undefined : rowFilter, 'row filter');
  return {
    table,
    source,
    rowName,
    columns,
    filter,
    callersFilter,
    hidesRows: filter !== undefined || table.isView,
    admitted: [],
  };
}

/** Qualifies every column: a bare name that the table lacks would bind to the caller's outer query. */
async function compilePolicySql(
  sql: string | undefined,
  table: OpenTable,
  rowName: string,
  what: string,
): Promise<Node | undefined> {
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
    reference.fields = nameNodes([rowName, column.name]);
  }
  return expression;
}

/** Keeps the planner from merging a subquery and from moving conditions into it, at no cost a row. */
const OFFSET_ZERO: SelectStmt = { limitOffset: { A_Const: { ival: {} } }, limitOption: 'LIMIT_OPTION_COUNT' };

/** `facesConditions` says whether the query has any condition left outside the fences. */
export function fenceQuery(fence: Fence, facesConditions: boolean): Node {
  const { columns, hidesRows } = fence;
  const shown = ({ name, type, mask }: FencedColumn): Node => {
    const raw = rawColumn(fence, name);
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

function visibleRows({ rowName, source, filter, callersFilter, admitted }: Fence): SelectStmt {
  const rows = { fromClause: [{ RangeVar: source }], whereClause: allOf([filter, ...admitted]) };
  if (!callersFilter) return rows;
  const star: Node = { ResTarget: { val: { ColumnRef: { fields: [{ A_Star: {} }] } } } };
  const subquery = selectNode({ targetList: [star], ...rows, ...OFFSET_ZERO });
  return {
    fromClause: [{ RangeSubselect: { subquery, alias: { aliasname: rowName } } }],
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
  return caseNode({ NullTest: { arg: now, nulltesttype: 'IS_NOT_NULL' } }, value);
}
