import type { CommonTableExpr, SelectStmt, WithClause } from 'libpg-query';
import { SqlError } from '../error.js';
import { namesOf, outermost } from '../syntax/tree.js';
import { type Column, renamed } from './scope.js';
import { type Cte, selectIn, spend, type Walk } from './walk.js';

type RewriteQuery = (select: SelectStmt, walk: Walk, onFirstArm: (columns: Column[]) => void) => Promise<Column[]>;

/**
 * Rewrites the queries of a WITH, and gives the walk that sees them. Each gets a new name, so that a reference that
 * is taken here for one of them can never be taken by PostgreSQL for a table.
 */
export async function walkCtes(clause: WithClause | undefined, outer: Walk, rewrite: RewriteQuery): Promise<Walk> {
  if (!clause) return outer;
  const ctes = new Map(outer.ctes);
  const own = new Map<string, Cte>();
  for (const { CommonTableExpr: definition } of outermost(clause.ctes, 'CommonTableExpr')) {
    const name = definition.ctename ?? '';
    if (own.has(name)) throw new SqlError('SQL_SYNTAX', `WITH defines "${name}" twice`);
    // Without RECURSIVE a query sees only those before it, and its own name still means the table.
    const cte = cteOf(definition, { ...outer, ctes: clause.recursive ? ctes : new Map(ctes) }, rewrite);
    own.set(name, cte);
    ctes.set(name, cte);
  }
  for (const cte of own.values()) await cte.columns();
  return { ...outer, ctes };
}

function cteOf(definition: CommonTableExpr, walk: Walk, rewrite: RewriteQuery): Cte {
  const { ctename, aliascolnames, ctequery } = definition;
  definition.ctename = `cte_${spend(walk.found, 'ctes')}`;
  let started = false;
  let known: Column[] | undefined;
  const learn = (columns: Column[]) => {
    known = renamed(columns, namesOf(aliascolnames));
  };
  return {
    alias: definition.ctename,
    async columns() {
      if (!started) {
        started = true;
        learn(await rewrite(selectIn(ctequery), walk, learn));
      }
      if (!known) throw new SqlError('SQL_SYNTAX', `"${ctename}" may refer to itself only after a UNION`);
      return known;
    },
  };
}
