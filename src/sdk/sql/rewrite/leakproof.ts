import type { A_Const, Node } from 'libpg-query';
import { isBuiltIn } from '../syntax/grammar.js';
import { as } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';

/**
 * Groups of types whose comparisons with one another PostgreSQL marks LEAKPROOF: they raise no error, whatever the
 * values. `numeric` is not among them.
 */
export const LEAKPROOF_FAMILIES = [
  ['int2', 'int4', 'int8'],
  ['float4', 'float8'],
  ['text', 'varchar'],
  ['bpchar'],
  ['bool'],
  ['bytea'],
  ['uuid'],
  ['date'],
  ['time'],
  ['timestamp'],
  ['timestamptz'],
];

export const COMPARISONS = words('= <> < <= > >=');

const PLAIN_TYPES = words('int2 int4 int8 float4 float8 numeric bool uuid date time timestamp timestamptz');

/** Whether the only conditions that the planner can try on a column of this type are comparisons that cannot fail. */
export function comparesPlainly(type: string): boolean {
  return PLAIN_TYPES.has(type);
}

export function areLeakproofTogether(a: string, b: string): boolean {
  return LEAKPROOF_FAMILIES.some((family) => family.includes(a) && family.includes(b));
}

/** Whether `node` is a constant that a column of `type` is compared with as it is, without being cast. */
export function isLeakproofConstant(node: Node | undefined, type: string): boolean {
  const family = LEAKPROOF_FAMILIES.find((types) => types.includes(type));
  const cast = as(node, 'TypeCast');
  const constant = as(cast ? cast.arg : node, 'A_Const');
  if (!family || !constant) return false;
  if (!cast) return constant.sval !== undefined || typesOf(constant).includes(type);
  return !cast.typeName?.arrayBounds && isBuiltIn(cast.typeName?.names, new Set(family));
}

function typesOf({ ival, fval, boolval }: A_Const): string[] {
  if (ival || isInt8(fval?.fval ?? '')) return ['int2', 'int4', 'int8', 'float4', 'float8'];
  if (fval) return ['float4', 'float8'];
  return boolval ? ['bool'] : [];
}

function isInt8(text: string): boolean {
  return /^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
}
