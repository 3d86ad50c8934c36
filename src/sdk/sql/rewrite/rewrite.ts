import type { SelectStmt } from 'libpg-query';
import { SqlError } from '../error.js';
import { parseSelect } from '../syntax/parse.js';
import { print } from '../syntax/print.js';
import { everywhere, nameNodes, namesOf } from '../syntax/tree.js';
import { type RewriteOptions, tableOpener } from './access.js';
import { assemble } from './assemble.js';
import { checkCast } from './enums.js';
import type { Fence, Probe } from './fence.js';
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
  const { catalog, schema = 'public', estimateCost } = options;
  const { open, named } = tableOpener(options);
  const found: Findings = {
    fences: new Map(),
    enums: [],
    hasUnknownColumns: false,
    hasConditions: false,
    spent: { relations: 0, ctes: 0, columns: 0, policy: 0 },
  };
  try {
    const select = await parseSelect(sql);
    // Gathered first, since the walk moves some conditions out of the tree.
    const casts = everywhere(select, 'TypeCast');
    const probe = estimateCost && probeWith(estimateCost);
    const start = { ctes: new Map(), scope: [], nesting: 'join', groupings: [] } as const;
    await walkSelect(select, { catalog, schema, open, select: walkSelect, probe, found, ...start });
    for (const { TypeCast: cast } of casts) checkCast(cast, found.enums, schema);
    const fences = [...found.fences.keys()];
    if (fences.some(({ hidesRows }) => hidesRows)) stopClock(select);
    return { sql: await assemble(select, found, estimateCost), tables: [...named], fences };
  } catch (error) {
    if (error instanceof SqlError) error.tables = [...named];
    throw error;
  }
}

/** A query may name one masked table many times, and each question is asked once. */
function probeWith(estimateCost: NonNullable<RewriteOptions['estimateCost']>): Probe {
  const answers = new Map<string, boolean>();
  return async (query) => {
    const sql = await print(query);
    const compiles = answers.get(sql) ?? (await estimateCost(sql)) !== undefined;
    answers.set(sql, compiles);
    return compiles;
  };
}

/** A clock that runs while the query does would time each lookup, and so tell where hidden rows lie. */
function stopClock(select: SelectStmt): void {
  for (const { FuncCall: call } of everywhere(select, 'FuncCall')) {
    if (namesOf(call.funcname).at(-1) === 'clock_timestamp') call.funcname = nameNodes(['statement_timestamp']);
  }
}
