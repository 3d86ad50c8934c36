import type { DocumentStatement } from '../documents/compile.js';
import type { Facts } from '../documents/statement.js';
import { applyPrecedence, type TableRestriction } from '../documents/tables/restriction.js';
import { renderSql } from '../documents/tables/sql-template.js';

interface RankedMask {
  readonly sid: string | undefined;
  readonly column: string;
  readonly sql: string;
}

/**
 * `applying` is every Allow and restriction that matched the request, in any order. An Allow that says nothing about
 * rows or columns lifts no restriction of another. Throws when a variable has no value.
 */
export function combineRestrictions(applying: readonly DocumentStatement[], facts: Facts): TableRestriction {
  const rules = applying.flatMap(({ sid, table }) => (table ? [{ sid, ...table }] : []));
  if (rules.length === 0) return {};
  const allowed = rules.flatMap((rule) => rule.allowedColumns);
  const masks = rules.flatMap(({ sid, masks }) =>
    masks.map(({ column, expression }) => ({ sid, column, sql: renderSql(expression, facts) })),
  );
  return applyPrecedence({
    rowFilters: rules.flatMap((rule) => rule.rowFilters.map((filter) => renderSql(filter, facts))),
    denied: rules.flatMap((rule) => rule.deniedColumns),
    allowed: allowed.length > 0 ? allowed : undefined,
    masks: masks.sort(byPrecedence).map(({ column, sql }) => [column, sql]),
  });
}

/** Smallest Sid first, no Sid last. The SQL breaks a tie, so that the order of attachment never matters. */
function byPrecedence(a: RankedMask, b: RankedMask): number {
  const unnamed = Number(a.sid === undefined) - Number(b.sid === undefined);
  return unnamed || compareText(a.sid ?? '', b.sid ?? '') || compareText(a.sql, b.sql);
}

function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
