import type { Node, RangeSubselect, SelectStmt } from 'libpg-query';
import type { TableName } from '../describe.js';
import { SqlError } from '../error.js';
import { as, outermost } from '../syntax/tree.js';
import type { OpenTable } from './access.js';
import type { Fence } from './fence.js';
import { type Column, resolve, type Scope } from './scope.js';

export interface Cte {
  /** What it is called in the rewritten query. */
  readonly alias: string;
  readonly columns: () => Promise<readonly Column[]>;
}

/** What one rewrite has found so far. */
export interface Findings {
  /** Each fence, with the node that will hold it once all its conditions are known. */
  readonly fences: Map<Fence, RangeSubselect>;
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
}

export function within(walk: Walk, ...levels: Scope): Walk {
  return { ...walk, scope: [...levels, ...walk.scope] };
}

export function selectIn(node: Node | undefined): SelectStmt {
  return as(node, 'SelectStmt') ?? {};
}

/** Resolves the columns, and rewrites the subqueries, of any number of expressions. */
export async function walkExpressions(expressions: unknown, walk: Walk): Promise<void> {
  for (const node of outermost(expressions, 'ColumnRef', 'SelectStmt')) {
    const reference = as(node, 'ColumnRef');
    if (reference) resolve(reference, walk.scope);
    else await walk.select(selectIn(node), walk);
  }
}
