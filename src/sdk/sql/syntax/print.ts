import type { A_Indirection, FuncCall, Node, TypeCast } from 'libpg-query';
import { Deparser, QuoteUtils } from 'pgsql-deparser';
import { SqlError } from '../error.js';
import { parseStatements } from './parse.js';
import { isObject, isPosition, namesOf } from './tree.js';
import { words } from './vocabulary.js';

type Context = Parameters<Deparser['TypeCast']>[1];

const INFIX_NODES = words('A_Expr BoolExpr BooleanTest CollateClause NullTest SubLink');
const INFIX_FUNCTIONS = words('pg_catalog.overlaps pg_catalog.timezone');

/** The deparser aims at readable text, and drops parentheses and respells types on the way. This aims at exact text. */
class ExactDeparser extends Deparser {
  /** The deparser visits some clauses twice, which would double the work at each level of nesting. */
  readonly #printed = new Map<Node, string>();

  override visit(node: Node, context?: Context): string {
    const sql = this.#printed.get(node) ?? super.visit(node, context);
    this.#printed.set(node, sql);
    const infix =
      INFIX_NODES.has(this.getNodeType(node)) ||
      ('FuncCall' in node && INFIX_FUNCTIONS.has(namesOf(node.FuncCall.funcname).join('.')));
    return infix || ('A_Const' in node && sql.startsWith('-')) ? `(${sql})` : sql;
  }

  override A_Indirection({ arg, indirection = [] }: A_Indirection, context: Context): string {
    return `(${arg && this.visit(arg, context)})${indirection.map((step) => this.visit(step, context)).join('')}`;
  }

  override FuncCall(call: FuncCall, context: Context): string {
    return super.FuncCall({ ...call, funcformat: 'COERCE_EXPLICIT_CALL' }, context);
  }

  override TypeCast({ arg, typeName = {} }: TypeCast, context: Context): string {
    const name = namesOf(typeName.names).map((part) => QuoteUtils.quoteIdentifier(part));
    const modifiers = typeName.typmods ? `(${typeName.typmods.map((each) => this.visit(each, context)).join()})` : '';
    const bounds = (typeName.arrayBounds ?? []).map((bound) => `[${this.visit(bound, context)}]`.replace('-1', ''));
    return `CAST(${arg && this.visit(arg, context)} AS ${name.join('.')}${modifiers}${bounds.join('')})`;
  }
}

/** The database runs the text and not the tree that was checked, so the text must parse back to that very tree. */
export async function print(statement: Node): Promise<string> {
  let cause: unknown;
  try {
    const sql = new ExactDeparser(statement, { pretty: false }).deparseQuery();
    if (isSameTree([statement], await parseStatements(sql))) return sql;
    cause = new Error(`printed as ${sql}`);
  } catch (error) {
    cause = error;
  }
  throw new SqlError('SQL_UNSUPPORTED', 'the SQL has a form that cannot be rewritten faithfully', { cause });
}

/** `funcformat` records only whether a call was spelt with keywords, as in `trim(both from x)`. */
function isSameTree(a: unknown, b: unknown): boolean {
  if (!isObject(a) || !isObject(b)) return a === b;
  const fields = new Set([...Object.keys(a), ...Object.keys(b)]);
  return [...fields].every((field) => isPosition(field) || field === 'funcformat' || isSameTree(a[field], b[field]));
}
