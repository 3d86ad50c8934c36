import type { Node, RangeSubselect, SelectStmt } from 'libpg-query';
import type { TableName } from '../describe.js';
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
  relations: number;
  ctes: number;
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
