import { describe, expect, it } from 'vitest';
import { intersectRestrictions } from '../../../src/policy/decide/table-intersect.js';
import { EvaluationError } from '../../../src/policy/documents/error.js';

const intersect = (own, session) => intersectRestrictions(own, session, 'data:table:shop.hr.staff');

describe('a session policy', () => {
  it('leaves a restriction as it is when the other side has none, or the same', () => {
    const all = { rowFilter: 'a > 1', deniedColumns: ['b'], allowedColumns: ['a', 'c'], masks: { c: 'left(c, 1)' } };
    expect([intersect(all, {}), intersect({}, all), intersect(all, all)]).toEqual([
      all,
      { ...all, withoutInlinePolicy: {} },
      all,
    ]);
  });

  it('adds denied columns and keeps only the columns that both allow', () => {
    expect(
      intersect(
        { deniedColumns: ['x'], allowedColumns: ['a', 'b', 'c'] },
        { deniedColumns: ['c'], allowedColumns: ['b', 'c', 'x', 'y'] },
      ),
    ).toEqual({
      deniedColumns: ['c', 'x'],
      allowedColumns: ['b'],
      withoutInlinePolicy: { deniedColumns: ['x'], allowedColumns: ['a', 'b', 'c'] },
    });
    expect(intersect({ allowedColumns: ['a'] }, { allowedColumns: ['b'] }).allowedColumns).toEqual([]);
  });

  it("runs its filter only on rows that pass the identity's", () => {
    expect(intersect({ rowFilter: 'a OR b' }, { rowFilter: '1 / c > 0' }).rowFilter).toBe(
      '(CASE WHEN (a OR b) THEN (1 / c > 0) ELSE false END) AND (a OR b)',
    );
  });

  it("cannot replace the identity's mask", () => {
    expect(intersect({ masks: { pay: '0' } }, { masks: { PAY: 'pay' } })).toEqual({
      deniedColumns: ['PAY', 'pay'],
      withoutInlinePolicy: { masks: { pay: '0' } },
    });
  });
});

describe.each([
  ['denied', { deniedColumns: ['pay', 'É', 'p'.repeat(63)] }],
  ['masked', { masks: { pay: '0', É: '0', ['p'.repeat(63)]: '0' } }],
  ['not allowed', { allowedColumns: ['name', 'é', 'staff'] }],
])('SQL in a session policy, where a column is %s', (_, own) => {
  it.each([
    'pay > 1',
    'PAY > 1',
    '"pay" > 1',
    'abs(pay) > 1',
    'staff.pay > 1',
    'pay(staff) > 1',
    'staff::text > name',
    'É > 1',
    `${'p'.repeat(64)} > 1`,
    "E'\\'' < pay",
  ])('cannot read it as %s', (sql) => {
    expect(() => intersect(own, { rowFilter: sql })).toThrow(EvaluationError);
    const masked = intersect(own, { masks: { name: sql } });
    expect(masked.deniedColumns).toContain('name');
    expect(masked.masks?.name).toBeUndefined();
  });

  it('can read the others', () => {
    const sql = "lower(NAME)::text IN ('pay', '${') AND \"name\" IS NOT NULL";
    expect(intersect(own, { rowFilter: sql, masks: { name: sql } })).toMatchObject({
      rowFilter: sql,
      masks: { name: sql },
    });
  });

  it('cannot read the whole row of a table that is unnamed, or named without a schema', () => {
    for (const resource of [undefined, 'data:table:staff']) {
      expect(() => intersectRestrictions(own, { rowFilter: 'staff IS NULL' }, resource)).toThrow(EvaluationError);
    }
  });
});
