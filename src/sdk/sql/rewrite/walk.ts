import type { FuncCall, Node, RangeSubselect, SelectStmt } from 'libpg-query';
import type { QualifiedName, TableName } from '../describe.js';
import { SqlError } from '../error.js';
import { as, namesOf, outermost } from '../syntax/tree.js';
import { AGGREGATES } from '../syntax/vocabulary.js';
import type { OpenTable } from './access.js';
import type { Fence, Probe } from './fence.js';
import { type Column, type Level, resolve, type Scope } from './scope.js';

export interface Cte {
  /** What it is called in the rewritten query. */
  readonly alias: string;
  readonly columns: () => Promise<readonly Column[]>;
}

/** A comparison of a fence's column with a column of another table, which may go inside the fence. */
export interface JoinKey {
  readonly inside: readonly Node[];
  /** Where the caller wrote it, if it is not needed there once it is inside. */
  readonly outside: { readonly place: Node; readonly condition: Node } | undefined;
  /** The other table is in the same FROM clause. */
  readonly lateral: boolean;
  /** The fence is read once for each row of the other table anyway, so the key cannot make it slower. */
  readonly always: boolean;
}

/** The place of a fence in the query. */
export interface Slot {
  /** The node that will hold the fence, once all its conditions are known. */
  readonly holder: RangeSubselect;
  /** What it could see with LATERAL, and what it sees in any case. */
  readonly earlier: Level;
  readonly outerScope: Scope;
  readonly keys: JoinKey[];
}

/** One reference to columns. */
export interface Use {
  readonly node: Node;
  readonly columns: readonly Column[];
}

/** Collects the references that stand outside the aggregates of one query with a GROUP BY. */
export interface Grouping {
  readonly level: Level;
  readonly uses: Use[];
}

/** What one rewrite has found so far. */
export interface Findings {
  readonly fences: Map<Fence, Slot>;
  /** Those of the columns that the query can read. */
  readonly enums: QualifiedName[];
  /** `unnest` of an array of rows has columns that are not known here, so a name may not mean what it seems to. */
  hasUnknownColumns: boolean;
  /** Whether any condition is left outside the fences. */
  hasConditions: boolean;
  readonly spent: Record<keyof typeof BUDGETS, number>;
}

/** A short query can name a wide table many times, and rewriting it holds up the whole process. */
const BUDGETS = {
  relations: [200, 'tables, joins and subqueries'],
  ctes: [100, 'WITH queries'],
  columns: [5000, 'columns in its restricted tables'],
  policy: [200_000, 'characters of row filters and masks'],
} as const;

/** Gives the total so far. */
export function spend({ spent }: Findings, budget: keyof typeof BUDGETS, amount = 1): number {
  const [limit, what] = BUDGETS[budget];
  spent[budget] += amount;
  if (spent[budget] > limit) throw new SqlError('SQL_TOO_COMPLEX', `the query has over ${limit} ${what}`);
  return spent[budget];
}

/** What is known at one place in the query. The walk changes the tree in place. */
export interface Walk {
  readonly catalog: string;
  readonly schema: string;
  readonly open: (name: TableName, withDescendants: boolean) => Promise<OpenTable>;
  /** Rewrites a query and gives its output columns. */
  readonly select: (select: SelectStmt, walk: Walk) => Promise<Column[]>;
  readonly found: Findings;
  readonly ctes: ReadonlyMap<string, Cte>;
  readonly scope: Scope;
  readonly probe: Probe | undefined;
  /**
   * How the query around this one uses it. `perRow`: PostgreSQL runs it anew for each row. `join`: it may merge the two.
   * `test`: it may do that too, and otherwise stops at the first row.
   */
  readonly nesting: 'perRow' | 'join' | 'test';
  readonly groupings: readonly Grouping[];
}

export function within(walk: Walk, ...levels: Scope): Walk {
  return { ...walk, scope: [...levels, ...walk.scope] };
}

export function selectIn(node: Node | undefined): SelectStmt {
  return as(node, 'SelectStmt') ?? {};
}

export function isAggregate({ funcname, over }: FuncCall): boolean {
  return !over && AGGREGATES.has(namesOf(funcname).at(-1) ?? '');
}

/** The columns that a reference stands for. */
export function walkReference(node: Node, { scope, groupings }: Walk): readonly Column[] {
  const columns = resolve(as(node, 'ColumnRef') ?? {}, scope);
  for (const { uses } of groupings) uses.push({ node, columns });
  return columns;
}

/** Resolves the columns, and rewrites the subqueries, of any number of expressions. */
export async function walkExpressions(expressions: unknown, walk: Walk): Promise<void> {
  for (const node of outermost(expressions, 'ColumnRef', 'SubLink', 'FuncCall')) {
    const [link, call] = [as(node, 'SubLink'), as(node, 'FuncCall')];
    if (link) {
      const { subLinkType, testexpr, subselect } = link;
      await walkExpressions(testexpr, walk);
      const isTest = subLinkType === 'EXISTS_SUBLINK' || subLinkType === 'ANY_SUBLINK';
      await walk.select(selectIn(subselect), { ...walk, nesting: isTest ? 'test' : 'perRow' });
    } else if (call) {
      const aggregates = isAggregate(call);
      const groupings = walk.groupings.filter(({ level }) => !aggregates || level !== walk.scope[0]);
      await walkExpressions(call, { ...walk, groupings });
    } else {
      walkReference(node, walk);
    }
  }
}
