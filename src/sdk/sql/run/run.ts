import { describeTable, type TableName } from '../describe.js';
import { SqlError } from '../error.js';
import type { RewriteOptions } from '../rewrite/access.js';
import { type Fence, fenceQuery } from '../rewrite/fence.js';
import { fenceSelect } from '../rewrite/rewrite.js';
import { print } from '../syntax/print.js';
import { explain, isCompileError, timedOut } from './failures.js';
import { inSession, type Pool, recover, type Session } from './session.js';
import { type SqlValue, VALUE_TYPES } from './values.js';

export interface RunOptions extends Omit<RewriteOptions, 'describe' | 'estimateCost'> {
  readonly timeoutMs?: number;
  readonly maxRows?: number;
  /** The most that the database may send. */
  readonly maxBytes?: number;
  /** Refuses a query that names no table, which no decision would otherwise stop. */
  readonly needsTable?: boolean;
}

export interface SelectResult {
  readonly columns: string[];
  readonly rows: SqlValue[][];
  /** There were more than `maxRows` rows. */
  readonly truncated: boolean;
  /** The tables that the query names, as `catalog.schema.table`. */
  readonly tables: readonly string[];
}

/** Runs one SELECT under the caller's decisions. What `decide` throws is passed on; all else is a `SqlError`. */
export async function runSelect(pool: Pool, sql: string, options: RunOptions): Promise<SelectResult> {
  const { timeoutMs = 30_000, maxRows = 10_000, maxBytes = 16 * 1024 * 1024 } = options;
  for (const [name, limit] of Object.entries({ timeoutMs, maxRows, maxBytes })) {
    if (!Number.isInteger(limit) || limit < 1 || limit > 2 ** 30) throw new RangeError(`${name} must be 1 to 2^30`);
  }
  return inSession(pool, { timeoutMs, maxBytes }, async (session) => {
    const describe = (name: TableName) =>
      session((client) => describeTable(client, name)).catch((error) => Promise.reject(explain(error, false)));
    const estimateCost = costEstimator(session, maxRows + 1, timeoutMs);
    const { sql: fenced, tables, fences } = await fenceSelect(sql, { ...options, describe, estimateCost });
    if (options.needsTable && tables.length === 0) {
      throw new SqlError('SQL_TABLE_DENIED', `a query in ${options.catalog} must name a table that you may read`);
    }
    try {
      // A LIMIT and not a cursor, which would rule out parallel plans.
      const { fields, rows } = await runStatement(session, limited(fenced, maxRows + 1));
      const columns = fields.map(({ name }) => name);
      return { columns, rows: rows.slice(0, maxRows), truncated: rows.length > maxRows, tables };
    } catch (error) {
      const ofPolicy = isCompileError(error) ? await blamePolicy(session, fences) : undefined;
      throw Object.assign(ofPolicy ?? explain(error, fences.length > 0), { tables });
    }
  });
}

const limited = (sql: string, limit: number) => `SELECT * FROM (${sql}) AS result LIMIT ${limit}`;

function runStatement(session: Session, text: string) {
  // The extended protocol takes one statement only.
  const query = { text, rowMode: 'array', queryMode: 'extended', types: VALUE_TYPES } as const;
  return session((client) => client.query<SqlValue[]>(query));
}

/** All the estimates for one query share one time limit, since planning can be made slow. */
function costEstimator(session: Session, limit: number, timeoutMs: number): RewriteOptions['estimateCost'] {
  const deadline = performance.now() + timeoutMs;
  return async (sql) => {
    if (performance.now() > deadline) throw timedOut();
    try {
      const { rows } = await runStatement(session, `EXPLAIN ${limited(sql, limit)}`);
      return Number(/\.\.([\d.]+) rows=/.exec(String(rows[0]?.[0]))?.[1]);
    } catch (error) {
      const failure = explain(error, true);
      if (failure.code !== 'SQL_QUERY_FAILED') throw failure;
      await recover(session).catch((lost) => Promise.reject(explain(lost, true)));
      return undefined;
    }
  };
}

/** Finds out whether it was a filter or a mask, and not the caller's query, that did not compile. */
async function blamePolicy(session: Session, fences: readonly Fence[]): Promise<SqlError | undefined> {
  for (const [resource, fence] of new Map(fences.map((each) => [each.table.resource, each]))) {
    try {
      await recover(session);
      await runStatement(session, limited(await print(fenceQuery({ ...fence, admitted: [] }, false)), 0));
    } catch (error) {
      const failure = explain(error, true);
      if (!isCompileError(error)) return failure;
      return new SqlError('SQL_POLICY_FAILED', `a row filter or mask on ${resource}: ${failure.message}`);
    }
  }
  return undefined;
}
