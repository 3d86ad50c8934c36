import type { A_Expr, Node } from 'libpg-query';
import { as, castNode, conjunctsOf, isStar, nameNodes, namesOf } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';
import { type Fence, rawColumn } from './fence.js';
import { areLeakproofTogether, COMPARISONS } from './leakproof.js';
import { type Column, findColumn, findRelation, referenceTo, type StoredType, unmaskedOrigin } from './scope.js';
import type { Walk } from './walk.js';

// A comparison of a fence's column with another table's can go inside the fence, where an index serves it. There it
// meets hidden rows, so nothing in it may be able to fail:
//  - the other side is a column as it is stored, and never an expression, which might be evaluated only on a match;
//  - its type and collation are spelt out, so that the operator is a leak-proof one and has a collation to work with.

const COLLATABLE = words('text varchar bpchar');
const DEFAULT_COLLATION = ['pg_catalog', 'default'];

/** The fences that a condition may restrict, and those of them for which an outer join makes up rows of nulls. */
export interface Reach {
  readonly eligible: readonly Fence[];
  readonly nullable: readonly Fence[];
}

/** Notes the join keys in `condition`. `walk` sees the relations that the condition does. */
export function noteJoinKeys(condition: Node | undefined, reach: Reach, walk: Walk): void {
  for (const conjunct of conjunctsOf(condition)) {
    const comparison = as(conjunct, 'A_Expr');
    if (comparison?.kind !== 'AEXPR_OP' || !COMPARISONS.has(namesOf(comparison.name).join('.'))) continue;
    noteKey(conjunct, comparison, ['lexpr', 'rexpr'], reach, walk);
    noteKey(conjunct, comparison, ['rexpr', 'lexpr'], reach, walk);
  }
}

type Side = 'lexpr' | 'rexpr';

function noteKey(conjunct: Node, comparison: A_Expr, [inner, outer]: [Side, Side], reach: Reach, walk: Walk): void {
  const [own, other] = [columnOf(comparison[inner], walk), columnOf(comparison[outer], walk)];
  const origin = unmaskedOrigin(own);
  const slot = origin && walk.found.fences.get(origin.fence);
  if (!slot || !origin.fence.hidesRows || !reach.eligible.includes(origin.fence)) return;
  if (!own?.stored || !other?.stored) return;
  const reference = referenceTo(other, [slot.earlier, ...slot.outerScope]);
  const value = reference && comparableWith(own.stored, other.stored, reference);
  if (!value) return;

  const lateral = slot.earlier.some(({ columns }) => columns.includes(other));
  const always = !lateral && walk.nesting === 'perRow';
  // The rows of nulls must still meet the condition outside. The planner then counts it twice, and expects fewer rows.
  const mustStay = reach.nullable.includes(origin.fence);
  if (!always && (mustStay || namesOf(comparison.name)[0] !== '=')) return;
  // For a test that is wanted, since it would otherwise count on an early match and forget the lookups that find none.
  const stays = mustStay || (!lateral && walk.nesting === 'test');
  slot.keys.push({
    inside: { A_Expr: { ...comparison, [inner]: rawColumn(origin.fence, origin.name), [outer]: value } },
    outside: stays ? undefined : { place: conjunct, condition: { A_Expr: comparison } },
    lateral,
    always,
  });
}

function columnOf(node: Node | undefined, { scope, found }: Walk): Column | undefined {
  const reference = as(node, 'ColumnRef');
  if (!reference || isStar(reference)) return undefined;
  const names = namesOf(reference.fields);
  const isCertain = !found.hasUnknownColumns || (names.length > 1 && findRelation(names.at(-2), scope)?.isTable);
  return isCertain ? findColumn(names, scope) : undefined;
}

function comparableWith(own: StoredType, other: StoredType, reference: Node): Node | undefined {
  if (!areLeakproofTogether(own.type, other.type)) return undefined;
  const value = castNode(reference, other.type);
  if (!COLLATABLE.has(own.type)) return value;
  // PostgreSQL would compare under the other column's collation, or under none.
  if (other.collation && String(other.collation) !== String(own.collation)) return undefined;
  return { CollateClause: { arg: value, collname: nameNodes(own.collation ?? DEFAULT_COLLATION) } };
}
