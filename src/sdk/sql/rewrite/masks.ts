import type { Node } from 'libpg-query';
import { as, caseNode, castNode, FALSE, namesOf } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';

const TEXT_TYPES = words('text varchar bpchar');
const TIME_TYPES = words('date time timetz timestamp timestamptz');
const NUMBER_TYPES = words('int2 int4 int8 float4 float8');
const ROUNDING = words('round trunc floor ceil ceiling');

/** For when no database can be asked: the strings that are sure to be values of these types. */
const SURE_VALUES: readonly (readonly [types: ReadonlySet<string>, value: RegExp])[] = [
  [words('date timestamp timestamptz'), /^[1-9]\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])(?:[ T]00:00(?::00)?Z?)?$/],
  [words('int2 int4 int8 float4 float8 numeric'), /^-?\d{1,4}$/],
  [words('bool'), /^(?:true|false)$/i],
  [words('uuid'), /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i],
  [words('json jsonb'), /^(?:\{\}|\[\])$/],
];

function isSureValue(mask: Node, type: string): boolean {
  const text = as(mask, 'A_Const')?.sval?.sval ?? '';
  return SURE_VALUES.some(([types, value]) => types.has(type) && value.test(text));
}

/** A CASE reads a string as the type of its other arm, and widens a number. The planner drops the arm with `column`. */
function besideColumn(value: Node, column: Node): Node {
  const choice = as(value, 'CaseExpr');
  if (!choice) return caseNode(FALSE, column, value);
  const args = choice.args?.map((arm) => {
    const { expr, result } = as(arm, 'CaseWhen') ?? {};
    return { CaseWhen: { expr, result: result && besideColumn(result, column) } };
  });
  return { CaseExpr: { ...choice, args } };
}

/** Whether a wider result can be cut back. Any other number could overflow the column's type, and fail the query. */
function canNarrow(mask: Node, type: string): boolean {
  const call = namesOf(as(mask, 'FuncCall')?.funcname).at(-1) ?? '';
  return TIME_TYPES.has(type) || (NUMBER_TYPES.has(type) && ROUNDING.has(call));
}

/**
 * The mask as a value of its column's type, so that queries work on it as they do on the column. A mask that cannot
 * be one, such as `'REDACTED'` for a number, keeps its own type. `compiles` asks the database, if there is one.
 */
export async function inColumnType(
  mask: Node,
  column: Node,
  type: string,
  compiles: ((value: Node) => Promise<boolean>) | undefined,
): Promise<Node> {
  const constant = as(mask, 'A_Const');
  if (constant?.isnull) return caseNode(FALSE, column);
  if (TEXT_TYPES.has(type)) return constant && !constant.sval ? castNode(mask, 'text') : mask;
  const widened = besideColumn(mask, column);
  const typed = canNarrow(mask, type) ? castNode(widened, type) : widened;
  return isSureValue(mask, type) || (await compiles?.(typed)) ? typed : mask;
}
