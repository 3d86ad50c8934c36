import type { A_Expr, Node } from 'libpg-query';
import { as, castNode, conjunctsOf, isStar, nameNodes, namesOf } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';
import { type Fence, rawColumn } from './fence.js';
import { type KeyValue, keyValue } from './key-values.js';
import { areLeakproofTogether, COMPARISONS } from './leakproof.js';
import { type Column, findColumn, findRelation, referenceTo, type StoredType, unmaskedOrigin } from './scope.js';
import type { Walk } from './walk.js';

// A comparison of a fence's column with another table's can go inside the fence, where an index serves it. There it
// meets hidden rows, so nothing in it may be able to fail:
//  - the type and collation of the other side are spelt out, so that the operator is a leak-proof one and has a
//    collation to work with;
//  - the other side is worked out once before any row is read. If it fails, it does so whatever rows there are.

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
    if (comparison?.kind === 'AEXPR_BETWEEN') {
      const [low, high] = as(comparison.rexpr, 'List')?.items ?? [];
      for (const [operator, rexpr] of [
        ['>=', low],
        ['<=', high],
      ] as const) {
        const half: A_Expr = { kind: 'AEXPR_OP', name: nameNodes([operator]), lexpr: comparison.lexpr, rexpr };
        noteKey(undefined, half, ['lexpr', 'rexpr'], reach, walk);
      }
    } else if (comparison?.kind === 'AEXPR_OP' && COMPARISONS.has(namesOf(comparison.name).join('.'))) {
      noteKey(conjunct, comparison, ['lexpr', 'rexpr'], reach, walk);
      noteKey(conjunct, comparison, ['rexpr', 'lexpr'], reach, walk);
    }
  }
}

type Side = 'lexpr' | 'rexpr';

/** `place` is where the comparison stands in the query, unless it is only part of what stands there. */
function noteKey(
  place: Node | undefined,
  comparison: A_Expr,
  [inner, outer]: [Side, Side],
  reach: Reach,
  walk: Walk,
): void {
  const own = columnOf(comparison[inner], walk);
  const origin = unmaskedOrigin(own);
  const slot = origin && walk.found.fences.get(origin.fence);
  if (!slot || !own?.stored || !origin.fence.hidesRows || !reach.eligible.includes(origin.fence)) return;
  const others: Column[] = [];
  const other = keyValue(comparison[outer], (node) => {
    const column = columnOf(node, walk);
    const reference = column && referenceTo(column, [slot.earlier, ...slot.outerScope]);
    if (!reference || !column.stored) return undefined;
    others.push(column);
    return { type: column.stored.type, collation: column.stored.collation, node: reference };
  });
  const value = other && others.length > 0 && comparableWith(own.stored, other);
  if (!value) return;

  const lateral = slot.earlier.some(({ columns }) => others.some((column) => columns.includes(column)));
  const always = !lateral && walk.nesting === 'perRow';
  // The rows of nulls must still meet the condition outside. The planner then counts it twice, and expects fewer rows.
  const mustStay = !place || reach.nullable.includes(origin.fence);
  if (!always && (mustStay || namesOf(comparison.name)[0] !== '=')) return;
  // For a test that is wanted, since it would otherwise count on an early match and forget the lookups that find none.
  const stays = mustStay || (!lateral && walk.nesting === 'test');
  // PostgreSQL tries a condition without any of the table's columns once, before it begins to scan.
  const beforehand: Node = { NullTest: { arg: other.node, nulltesttype: 'IS_NOT_NULL' } };
  slot.keys.push({
    inside: [beforehand, { A_Expr: { ...comparison, [inner]: rawColumn(origin.fence, origin.name), [outer]: value } }],
    outside: stays ? undefined : { place, condition: { A_Expr: comparison } },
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

function comparableWith(own: StoredType, other: KeyValue): Node | undefined {
  if (!areLeakproofTogether(own.type, other.type)) return undefined;
  const value = castNode(other.node, other.type);
  if (!COLLATABLE.has(own.type)) return value;
  // PostgreSQL would compare under the other column's collation, or under none.
  if (other.collation && String(other.collation) !== String(own.collation)) return undefined;
  return { CollateClause: { arg: value, collname: nameNodes(own.collation ?? DEFAULT_COLLATION) } };
}
