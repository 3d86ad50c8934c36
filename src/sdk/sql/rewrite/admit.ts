import type { A_Expr, Node } from 'libpg-query';
import { allOf, as, conjunctsOf, isStar, namesOf } from '../syntax/tree.js';
import { type Fence, rawColumn } from './fence.js';
import { COMPARISONS, isLeakproofConstant } from './leakproof.js';
import { findColumn, type Level, type Origin, unmaskedOrigin } from './scope.js';

/** A leak-proof condition on one fence, restated on the table's own columns. */
interface Admissible {
  readonly fence: Fence;
  readonly condition: Node;
  /** It is never true of a row of nulls. */
  readonly strict: boolean;
}

/**
 * Puts the leak-proof parts of `condition` inside the fences in `eligible`, where indexes can serve them, and gives
 * what must stay outside. An outer join makes up rows of nulls for a `nullable` fence: a condition on one stays
 * outside too, and goes inside only if it rejects those rows.
 */
export function admit(
  condition: Node | undefined,
  level: Level,
  eligible: readonly Fence[],
  nullable: readonly Fence[],
): Node | undefined {
  const outside: Node[] = [];
  for (const conjunct of conjunctsOf(condition)) {
    const part = admissible(conjunct, level);
    const fits = part?.fence.hidesRows && eligible.includes(part.fence);
    const moves = fits && !nullable.includes(part.fence);
    if (moves || (fits && part.strict)) part.fence.admitted.push(part.condition);
    if (!moves) outside.push(conjunct);
  }
  return allOf(outside);
}

function admissible(node: Node, level: Level): Admissible | undefined {
  if ('A_Expr' in node) return comparison(node.A_Expr, level);
  if ('NullTest' in node) {
    const origin = originOf(node.NullTest.arg, level);
    const strict = node.NullTest.nulltesttype === 'IS_NOT_NULL';
    return origin && { fence: origin.fence, condition: { NullTest: { ...node.NullTest, arg: raw(origin) } }, strict };
  }
  if ('BoolExpr' in node) {
    const { boolop, args = [] } = node.BoolExpr;
    const parts = args.flatMap((arg) => admissible(arg, level) ?? []);
    const fence = parts[0]?.fence;
    if (!fence || parts.length < args.length || parts.some((part) => part.fence !== fence)) return undefined;
    const condition = { BoolExpr: { boolop, args: parts.map((part) => part.condition) } };
    return { fence, condition, strict: boolop !== 'NOT_EXPR' && parts.every((part) => part.strict) };
  }
  const origin = originOf(node, level);
  return origin?.type === 'bool' ? { fence: origin.fence, condition: raw(origin), strict: true } : undefined;
}

function comparison(expression: A_Expr, level: Level): Admissible | undefined {
  const { kind, name, lexpr, rexpr } = expression;
  const isOperator = kind === 'AEXPR_OP' && COMPARISONS.has(namesOf(name).join('.'));
  if (!isOperator && kind !== 'AEXPR_IN' && kind !== 'AEXPR_BETWEEN') return undefined;
  const side = isOperator && !as(lexpr, 'ColumnRef') ? 'rexpr' : 'lexpr';
  const other = side === 'lexpr' ? rexpr : lexpr;
  const origin = originOf(expression[side], level);
  const constants = as(other, 'List')?.items ?? [other];
  if (!origin || !constants.every((constant) => isLeakproofConstant(constant, origin.type))) return undefined;
  return { fence: origin.fence, condition: { A_Expr: { ...expression, [side]: raw(origin) } }, strict: true };
}

function originOf(node: Node | undefined, level: Level): Origin | undefined {
  const reference = as(node, 'ColumnRef');
  return reference && !isStar(reference) ? unmaskedOrigin(findColumn(namesOf(reference.fields), [level])) : undefined;
}

function raw({ fence, name }: Origin): Node {
  return rawColumn(fence, name);
}
