import { describe, expect, it } from 'vitest';
import { allow, decide, deny, faultIn, mask, seen } from '../documents/decide.js';

/** The result, which must not depend on the order of the statements. */
function combined(...statements) {
  expect(seen(statements.toReversed())).toEqual(seen(statements));
  return seen(statements);
}

describe('columns', () => {
  it('are removed by a Deny that leaves the table readable', () => {
    expect(combined(allow(), deny({ Columns: ['b', 'a'] }), deny({ columns: 'c' }))).toEqual({
      deniedColumns: ['a', 'b', 'c'],
    });
  });

  it('are not granted by a Deny or a Mask', () => {
    expect(combined(deny({ Columns: 'a' }), mask({ b: 'NULL' }))).toBe('none');
  });

  it('add up over Allows, and an Allow without columns lifts nothing', () => {
    expect(combined(allow({ Columns: 'a' }), allow({ Columns: ['b', 'a'] }), allow())).toEqual({
      allowedColumns: ['a', 'b'],
    });
  });

  it('can all be denied, which is not the same as no restriction', () => {
    expect(combined(allow({ Columns: 'a' }), deny({ Columns: 'A' }))).toEqual({
      allowedColumns: [],
      deniedColumns: ['A'],
    });
  });

  it('are restricted only where the action, the resource and the condition match', () => {
    const elsewhere = [{ Action: 'UPDATE' }, { Resource: 'shop.hr.*' }, { Condition: { Null: { k: false } } }];
    expect(combined(allow(), ...elsewhere.map((change) => deny({ Columns: 'a', ...change })))).toEqual({});
  });
});

describe('row filters', () => {
  it('are joined with AND, each whole and each once', () => {
    const filters = [{ rowFilter: 'a OR b' }, { Condition: 'c' }, { RowFilter: 'c', condition: 'd' }, {}];
    expect(combined(...filters.map(allow))).toEqual({ rowFilter: '(a OR b) AND (c) AND (d)' });
  });
});

describe('masks', () => {
  it('are ranked by Sid as text, with no Sid last', () => {
    const masks = [mask({ a: '1', b: '1' }), mask({ a: '2', b: '2' }, { Sid: '9' }), mask({ a: '3' }, { Sid: '10' })];
    expect(combined(allow(), ...masks)).toEqual({ masks: { a: '3', b: '2' } });
    expect(combined(allow(), mask({ a: '2' }), mask({ a: '1' }))).toEqual({ masks: { a: '1' } });
  });

  it('give every spelling of a column the winning expression', () => {
    expect(combined(allow(), mask({ a: '2' }, { Sid: 'b' }), mask({ A: '1' }, { Sid: 'a' }))).toEqual({
      masks: { a: '1', A: '1' },
    });
  });

  it('lose to a Deny, beat an Allow, and show no column that the Allows leave out', () => {
    expect(combined(allow({ Columns: ['a', 'b'] }), mask({ a: '1', b: '2', c: '3' }), deny({ Columns: 'A' }))).toEqual({
      allowedColumns: ['b'],
      deniedColumns: ['A', 'a'],
      masks: { b: '2' },
    });
  });

  it('keep a column called __proto__', () => {
    expect(Object.entries(combined(allow(), mask({ ['__proto__']: '1' })).masks)).toEqual([['__proto__', '1']]);
  });
});

describe('a statement about rows or columns', () => {
  it.each([
    { action: 'volume:Read', resource: 'volume:a/b' },
    { action: 'iam:PutPolicy', resource: '*' },
    { action: 'SELECT', resource: 'volume:a/b' },
    { action: 'volume:Read', resource: 'a.b.c' },
  ])('grants nothing where nobody would enforce it: %j', (request) => {
    expect(decide([allow({ rowFilter: 'a' }), allow({ Columns: 'a' })], request)).toBe('none');
  });

  it.each([
    [deny({ rowFilter: 'a' }), 'rowFilter: a row filter belongs on an Allow'],
    [deny({ Condition: 'a' }), 'Condition: a row filter belongs on an Allow'],
    [mask({ a: '1' }, { rowFilter: 'a' }), 'rowFilter: a row filter belongs on an Allow'],
    [allow({ MaskedColumns: { a: '1' } }), 'MaskedColumns: needs "Effect": "Mask"'],
    [allow({ Effect: 'Mask' }), 'MaskedColumns: is required'],
    [mask({ a: '1' }, { Columns: 'a' }), 'Columns: a Mask names its columns'],
    [mask({}), 'MaskedColumns: names no column'],
    [mask({ a: '1', A: '2' }), 'MaskedColumns.A: "A" is masked twice'],
    [mask({ a: null }), 'MaskedColumns.a: must be a string'],
    [allow({ Columns: [] }), 'Columns: must not be an empty list'],
    ...['*', 'a,b', '"a"', '${user.id}'].map((Columns) => [deny({ Columns }), 'Columns: must name one column']),
    [deny({ Columns: 'é'.repeat(32) }), 'Columns: is longer than the 63 bytes'],
    [deny({ Columns: 'a', Action: ['SELECT', 'volume:Read'] }), 'Action[1]: columns, row filters and masks apply to'],
    [deny({ Columns: 'a', Resource: 'volume:*' }), 'Resource: columns, row filters and masks apply to'],
  ])('is refused as %j', (statement, fault) => {
    expect(faultIn([statement])).toContain(`Statement[0].${fault}`);
  });
});
