import type { A_Expr, Node, TypeCast } from 'libpg-query';
import { isBuiltIn } from '../syntax/grammar.js';
import { as, castNode, namesOf } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';
import { LEAKPROOF_FAMILIES } from './leakproof.js';
import type { StoredType } from './scope.js';

// The side of a join key that comes from outside the fence. Only the few expressions whose type is certain are known.

/** An expression that means the same inside the fence as outside. */
export interface KeyValue extends StoredType {
  readonly node: Node;
}

const INTEGERS = words('int2 int4 int8');
const COMPARABLE = new Set(LEAKPROOF_FAMILIES.flat());
const TEXT_FUNCTIONS = words('lower upper btrim');

const isPlainText = ({ type, collation }: KeyValue) => (type === 'text' || type === 'varchar') && !collation;

function resultOf(operator: string, left: KeyValue, right: KeyValue): string | undefined {
  if (operator === '||')
    return [left, right].every((side) => isPlainText(side) || INTEGERS.has(side.type)) &&
      [left, right].some(isPlainText)
      ? 'text'
      : undefined;
  if (INTEGERS.has(left.type) && INTEGERS.has(right.type)) return /^[-+*/%]$/.test(operator) ? 'int8' : undefined;
  if (operator !== '+' && operator !== '-') return undefined;
  if (left.type === 'date') return right.type === 'int4' ? 'date' : undefined;
  return left.type.startsWith('timestamp') && right.type === 'interval' ? left.type : undefined;
}

/** `columnValue` gives the value of a reference to a column. Nothing here is volatile. */
export function keyValue(
  node: Node | undefined,
  columnValue: (node: Node) => KeyValue | undefined,
): KeyValue | undefined {
  function ofOperation(operation: A_Expr): KeyValue | undefined {
    const [left, right] = [operation.lexpr, operation.rexpr].map((side) => keyValue(side, columnValue));
    if (operation.kind !== 'AEXPR_OP' || !left || !right) return undefined;
    const type = resultOf(namesOf(operation.name).join('.'), left, right);
    return type ? { type, node: { A_Expr: { ...operation, lexpr: left.node, rexpr: right.node } } } : undefined;
  }

  function ofCast({ arg, typeName }: TypeCast): KeyValue | undefined {
    const inner = keyValue(arg, columnValue);
    if (!inner || inner.collation || typeName?.arrayBounds) return undefined;
    if (!isBuiltIn(typeName?.names, new Set([...COMPARABLE, 'interval']))) return undefined;
    return { type: namesOf(typeName?.names).at(-1) ?? '', node: { TypeCast: { arg: inner.node, typeName } } };
  }

  const [constant, operation] = [as(node, 'A_Const'), as(node, 'A_Expr')];
  const [cast, call] = [as(node, 'TypeCast'), as(node, 'FuncCall')];
  if (!node) return undefined;
  if (constant) return constant.ival || constant.sval ? { type: constant.ival ? 'int4' : 'text', node } : undefined;
  if (operation) return ofOperation(operation);
  if (cast) return ofCast(cast);
  if (call) {
    const text =
      call.args?.length === 1 && isBuiltIn(call.funcname, TEXT_FUNCTIONS) && keyValue(call.args[0], columnValue);
    return text && isPlainText(text) ? { type: 'text', node: { FuncCall: { ...call, args: [text.node] } } } : undefined;
  }
  const column = columnValue(node);
  return column && COMPARABLE.has(column.type) ? { ...column, node: castNode(column.node, column.type) } : undefined;
}
