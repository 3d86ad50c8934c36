import { EvaluationError } from '../documents/error.js';
import { applyPrecedence, foldedSet, type Mask, type TableRestriction } from '../documents/tables/restriction.js';
import { isOverlong, nameIn, type SqlToken, tokenize } from '../documents/tables/sql-tokens.js';

/** Reserved in PostgreSQL, so that unquoted they never name a column. */
const RESERVED_WORDS = new Set(
  'all and any array case distinct else end false from ilike in is like not null or then true when'.split(' '),
);

/**
 * What temporary credentials may see: `own` is the identity's restriction and `session` that of their session policy.
 *
 * The holder writes the session policy, and filters and masks run on raw values, so its SQL must not read a column
 * that `own` hides. Such a mask becomes a denied column, and such a filter throws. `resource` names the table; without
 * it a whole-row reference cannot be told from a column, so all of the session's SQL counts as reading what is hidden.
 */
export function intersectRestrictions(
  own: TableRestriction,
  session: TableRestriction,
  resource?: string,
): TableRestriction {
  const denied = [...(own.deniedColumns ?? []), ...(session.deniedColumns ?? [])];
  const ownMasks = Object.entries(own.masks ?? {});
  const masks: Mask[] = [...ownMasks];
  for (const [column, sql] of Object.entries(session.masks ?? {})) {
    const rival = ownMasks.find(([other]) => other.toLowerCase() === column.toLowerCase());
    // Neither of two different masks is known to show less than the other.
    if (rival ? rival[1] !== sql : readsHidden(sql, own, resource)) denied.push(column);
    else masks.push([column, sql]);
  }

  const rowFilters = own.rowFilter === undefined ? [] : [own.rowFilter];
  if (session.rowFilter !== undefined && session.rowFilter !== own.rowFilter) {
    if (readsHidden(session.rowFilter, own, resource)) {
      throw new EvaluationError("the session policy's row filter may read a column that the identity cannot see");
    }
    // AND promises no order, and an error raised on a hidden row would show that row.
    const fenced = `CASE WHEN (${own.rowFilter}) THEN (${session.rowFilter}) ELSE false END`;
    rowFilters.push(own.rowFilter === undefined ? session.rowFilter : fenced);
  }

  const allowed =
    own.allowedColumns?.filter((column) => session.allowedColumns?.includes(column) ?? true) ?? session.allowedColumns;
  const both = applyPrecedence({ rowFilters, denied, allowed, masks });
  return JSON.stringify(both) === JSON.stringify(own) ? both : { ...both, withoutInlinePolicy: own };
}

function readsHidden(sql: string, own: TableRestriction, resource: string | undefined): boolean {
  const hidden = foldedSet([...(own.deniedColumns ?? []), ...Object.keys(own.masks ?? {})]);
  if (hidden.size === 0 && !own.allowedColumns) return false;
  const tokens = significantTokens(sql);
  if (!tokens || resource === undefined) return true;

  return tokens.some((token, index) => {
    if (token.text === '.') return true;
    const name = nameIn(token);
    if (name === undefined) return false;
    const isColumn = tokens[index + 1]?.text !== '(' && tokens[index - 1]?.text !== '::';
    if (!isColumn || (token.kind === 'word' && RESERVED_WORDS.has(name))) return false;
    const folded = name.toLowerCase();
    const isWholeRow = ['.', ':'].some((separator) => resource.toLowerCase().endsWith(separator + folded));
    return hidden.has(folded) || isWholeRow || isOverlong(name) || own.allowedColumns?.includes(name) === false;
  });
}

function significantTokens(sql: string): SqlToken[] | undefined {
  try {
    return tokenize(sql, '', { variables: false }).filter(({ kind }) => kind !== 'space');
  } catch {
    return undefined;
  }
}
