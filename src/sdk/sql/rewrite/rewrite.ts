import { SqlError } from '../error.js';
import { parseSelect } from '../syntax/parse.js';
import { print } from '../syntax/print.js';
import { type RewriteOptions, tableOpener } from './access.js';
import { type Fence, fenceQuery } from './fence.js';
import { walkSelect } from './select.js';
import type { Findings } from './walk.js';

/** What rewritten SQL must run under: only built-in functions, operators and types, and strings as they were parsed. */
export const SESSION_SETTINGS =
  'SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL standard_conforming_strings = on';

export interface Rewritten {
  readonly sql: string;
  /** The tables that the query names, as `catalog.schema.table`. */
  readonly tables: readonly string[];
  /** If so, an error raised while `sql` runs may hold a value that the caller must not see. */
  readonly restricted: boolean;
}

export async function rewriteSelect(sql: string, options: RewriteOptions): Promise<Rewritten> {
  const { fences, ...rewritten } = await fenceSelect(sql, options);
  return { ...rewritten, restricted: fences.length > 0 };
}

export async function fenceSelect(
  sql: string,
  options: RewriteOptions,
): Promise<{ sql: string; tables: string[]; fences: Fence[] }> {
  const { catalog, schema = 'public' } = options;
  const { open, named } = tableOpener(options);
  const found: Findings = {
    fences: new Map(),
    hasConditions: false,
    spent: { relations: 0, ctes: 0, columns: 0, policy: 0 },
  };
  try {
    const select = await parseSelect(sql);
    await walkSelect(select, { catalog, schema, open, select: walkSelect, found, ctes: new Map(), scope: [] });
    for (const [fence, holder] of found.fences) holder.subquery = fenceQuery(fence, found.hasConditions);
    return { sql: await print({ SelectStmt: select }), tables: [...named], fences: [...found.fences.keys()] };
  } catch (error) {
    if (error instanceof SqlError) error.tables = [...named];
    throw error;
  }
}
