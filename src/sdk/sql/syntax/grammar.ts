import type { A_Expr, A_Indirection, FuncCall, Node, SQLValueFunction } from 'libpg-query';
import { SqlError } from '../error.js';
import { isObject, isPosition, namesOf } from './tree.js';
import {
  AGGREGATES,
  OPERATORS,
  ROW_FUNCTIONS,
  SCALAR_FUNCTIONS,
  TYPES,
  VOLATILE_FUNCTIONS,
  WINDOW_FUNCTIONS,
} from './vocabulary.js';

/** The node types and fields that are understood. `field:Type` is a node that the parser gives without its type. */
const EXPRESSION_NODES = {
  A_ArrayExpr: 'elements',
  A_Const: 'isnull ival:Integer fval:Float boolval:Boolean sval:String bsval:BitString',
  A_Expr: 'kind name lexpr rexpr',
  A_Indices: 'is_slice lidx uidx',
  A_Indirection: 'arg indirection',
  BitString: 'bsval',
  BoolExpr: 'boolop args',
  Boolean: 'boolval',
  BooleanTest: 'arg booltesttype',
  CaseExpr: 'arg args defresult',
  CaseWhen: 'expr result',
  CoalesceExpr: 'args',
  CollateClause: 'arg collname',
  ColumnRef: 'fields',
  Float: 'fval',
  FuncCall: 'funcname args funcformat',
  Integer: 'ival',
  List: 'items',
  MinMaxExpr: 'op args',
  NamedArgExpr: 'arg name argnumber',
  NullTest: 'arg nulltesttype',
  RowExpr: 'args row_format',
  SQLValueFunction: 'op typmod',
  String: 'sval',
  TypeCast: 'arg typeName:TypeName',
  TypeName: 'names typmods typemod arrayBounds',
};

const QUERY_NODES = {
  ...EXPRESSION_NODES,
  A_Star: '',
  Alias: 'aliasname colnames',
  CommonTableExpr: 'ctename aliascolnames ctematerialized ctequery',
  FuncCall: `${EXPRESSION_NODES.FuncCall} agg_order agg_filter agg_within_group agg_star agg_distinct over:WindowDef`,
  GroupingFunc: 'args',
  GroupingSet: 'kind content',
  JoinExpr: 'jointype isNatural larg rarg usingClause quals alias:Alias',
  RangeFunction: 'lateral ordinality functions alias:Alias',
  RangeSubselect: 'lateral subquery alias:Alias',
  RangeVar: 'catalogname schemaname relname inh relpersistence alias:Alias',
  ResTarget: 'name val',
  SelectStmt: `distinctClause targetList fromClause whereClause groupClause havingClause windowClause
    valuesLists sortClause limitOffset limitCount limitOption withClause:WithClause op all larg:SelectStmt rarg:SelectStmt`,
  SortBy: 'node sortby_dir sortby_nulls',
  SubLink: 'subLinkType testexpr operName subselect',
  WindowDef: 'name refname partitionClause orderClause frameOptions startOffset endOffset',
  WithClause: 'ctes recursive',
};

/** What users call the commoner things that are refused. */
const SPOKEN: Readonly<Record<string, string>> = {
  A_Star: '"*"',
  ParamRef: 'a parameter',
  RangeTableSample: 'TABLESAMPLE',
  SubLink: 'a subquery',
  agg_star: 'an aggregate',
  groupDistinct: 'GROUP BY DISTINCT',
  intoClause: 'SELECT INTO',
  lockingClause: 'locking rows',
  over: 'a window function',
  useOp: 'ORDER BY with USING',
};

const MAX_DEPTH = 200;

export interface Grammar {
  readonly nodes: ReadonlyMap<string, ReadonlyMap<string, string | undefined>>;
  readonly functions: ReadonlySet<string>;
  /** Undefined for a query, whose casts are checked once the enums of its tables are known. */
  readonly types: ReadonlySet<string> | undefined;
}

function grammar(nodes: Record<string, string>, functions: Iterable<string>, types?: ReadonlySet<string>): Grammar {
  const fieldsOf = (text: string) =>
    new Map(text.split(/\s+/).map((field) => field.split(':') as [string, string | undefined]));
  return {
    nodes: new Map(Object.entries(nodes).map(([type, fields]) => [type, fieldsOf(fields)])),
    functions: new Set(functions),
    types,
  };
}

export const EXPRESSION = grammar(EXPRESSION_NODES, SCALAR_FUNCTIONS, TYPES);
export const QUERY = grammar(QUERY_NODES, [
  ...SCALAR_FUNCTIONS,
  ...VOLATILE_FUNCTIONS,
  ...AGGREGATES,
  ...WINDOW_FUNCTIONS,
  ...ROW_FUNCTIONS.keys(),
]);

/** Refuses every node, field, function, operator and type that the grammar does not list. */
export function checkTree(tree: unknown, allowed: Grammar, depth = 0): void {
  if (Array.isArray(tree)) for (const item of tree) checkTree(item, allowed, depth);
  else if (isObject(tree)) for (const [type, body] of Object.entries(tree)) checkNode(type, body, allowed, depth + 1);
}

function checkNode(type: string, body: unknown, allowed: Grammar, depth: number): void {
  if (depth > MAX_DEPTH) throw new SqlError('SQL_TOO_COMPLEX', `the SQL is nested more than ${MAX_DEPTH} deep`);
  if (/^(?:Insert|Update|Delete|Merge)Stmt$/.test(type)) throw notASelect();
  const fields = allowed.nodes.get(type);
  if (!fields || !isObject(body)) throw unsupported(SPOKEN[type] ?? type);
  for (const [field, value] of Object.entries(body)) {
    if (isPosition(field)) continue;
    if (!fields.has(field)) throw unsupported(SPOKEN[field] ?? `${type}.${field}`);
    const implied = fields.get(field);
    checkTree(implied ? { [implied]: value } : value, allowed, depth);
  }
  checkNames({ [type]: body } as unknown as Node, allowed);
}

function checkNames(node: Node, allowed: Grammar): void {
  if ('FuncCall' in node) checkFunction(node.FuncCall, allowed);
  else if ('TypeName' in node && allowed.types) checkBuiltIn('type', node.TypeName.names, allowed.types);
  else if ('A_Expr' in node) checkOperator(node.A_Expr);
  else if ('SubLink' in node && node.SubLink.operName) checkBuiltIn('operator', node.SubLink.operName, OPERATORS);
  else if ('SQLValueFunction' in node) checkKeyword(node.SQLValueFunction);
  else if ('A_Indirection' in node) checkSubscripts(node.A_Indirection);
}

function checkFunction({ funcname }: FuncCall, allowed: Grammar): void {
  checkBuiltIn('function', funcname, allowed.functions);
}

function checkOperator({ kind, name }: A_Expr): void {
  if (!kind?.includes('BETWEEN')) checkBuiltIn('operator', name, OPERATORS);
}

export function isBuiltIn(parts: readonly Node[] | undefined, known: ReadonlySet<string>): boolean {
  const names = namesOf(parts);
  const [name = '', ...rest] = names[0] === 'pg_catalog' ? names.slice(1) : names;
  return rest.length === 0 && known.has(name);
}

function checkBuiltIn(what: string, parts: readonly Node[] | undefined, known: ReadonlySet<string>): void {
  if (!isBuiltIn(parts, known)) throw notAllowed(what, parts);
}

export function notAllowed(what: string, parts: readonly Node[] | undefined): SqlError {
  return new SqlError('SQL_NOT_ALLOWED', `the ${what} "${namesOf(parts).join('.')}" is not allowed`);
}

/** CURRENT_USER and its kin describe the connection, not the caller. */
function checkKeyword({ op = 'SVFOP_USER' }: SQLValueFunction): void {
  if (!/DATE|TIME/.test(op)) throw new SqlError('SQL_NOT_ALLOWED', `${op.replace('SVFOP_', '')} is not allowed`);
}

/** `(x).f` calls the function f when x has no such field. */
function checkSubscripts({ indirection = [] }: A_Indirection): void {
  if (!indirection.every((step) => 'A_Indices' in step)) throw unsupported('selecting a field with (value).name');
}

export function unsupported(what: string): SqlError {
  return new SqlError('SQL_UNSUPPORTED', `${what} is not supported`);
}

export function notASelect(): SqlError {
  return new SqlError('SQL_NOT_A_SELECT', 'only a single SELECT can be run');
}
