import { hasSqlDetails, type Node, parse, type SelectStmt } from 'libpg-query';
import { SqlError } from '../error.js';
import { checkTree, EXPRESSION, notASelect, QUERY } from './grammar.js';
import { as } from './tree.js';

const MAX_LENGTH = 100_000;

export async function parseStatements(sql: string): Promise<(Node | undefined)[]> {
  try {
    return ((await parse(sql)).stmts ?? []).map(({ stmt }) => stmt);
  } catch (error) {
    if (hasSqlDetails(error)) throw new SqlError('SQL_SYNTAX', error.message);
    throw new SqlError('SQL_TOO_COMPLEX', 'the SQL is too complex to parse', { cause: error });
  }
}

function checkText(sql: string): void {
  if (sql.trim() === '') throw new SqlError('SQL_SYNTAX', 'the SQL is empty');
  if (sql.includes('\0')) throw new SqlError('SQL_SYNTAX', 'the SQL holds a NUL character');
  if (sql.length > MAX_LENGTH) throw new SqlError('SQL_TOO_COMPLEX', `the SQL is over ${MAX_LENGTH} characters long`);
}

export async function parseSelect(sql: string): Promise<SelectStmt> {
  checkText(sql);
  const [statement, ...others] = await parseStatements(sql.replace(/^\uFEFF/, ''));
  const select = as(statement, 'SelectStmt');
  if (!select || others.length > 0) throw notASelect();
  checkTree(statement, QUERY);
  return select;
}

export async function parseExpression(sql: string): Promise<Node> {
  checkText(sql);
  // Text that goes on past the expression adds a clause or a statement.
  const [statement, ...others] = await parseStatements(`SELECT WHERE ${sql}`);
  const { whereClause, limitOption: _limit, op: _op, ...clauses } = as(statement, 'SelectStmt') ?? {};
  if (!whereClause || Object.keys(clauses).length > 0 || others.length > 0) {
    throw new SqlError('SQL_SYNTAX', 'it must be one expression');
  }
  // An engine will put it in parentheses, which a closing semicolon or comment would break.
  await parseStatements(`SELECT WHERE (${sql})`);
  checkTree(whereClause, EXPRESSION);
  return whereClause;
}
