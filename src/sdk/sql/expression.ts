import { SqlError } from './error.js';
import { parseExpression } from './syntax/parse.js';
import { print } from './syntax/print.js';
import { selectNode } from './syntax/tree.js';

/** Rejects unless `sql` can be a row filter or a mask. Its columns and types are checked against each table later. */
export async function checkExpression(sql: string): Promise<void> {
  try {
    await print(selectNode({ whereClause: await parseExpression(sql) }));
  } catch (error) {
    throw error instanceof SqlError ? new SqlError('SQL_INVALID_EXPRESSION', error.message) : error;
  }
}
