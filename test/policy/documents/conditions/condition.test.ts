import { expect, it } from 'vitest';
import { allow, decide, deny, faultIn, holds } from '../decide.js';

it('needs every operator and every key, and any one of the values', () => {
  const condition = { StringEquals: { a: ['1', '2'], b: '1' }, Bool: { c: true } };
  const changes = [{}, { a: '2' }, { a: '3' }, { b: '2' }, { c: false }];
  const results = changes.map((change) => holds(condition, { context: { a: '1', b: '1', c: true, ...change } }));
  expect(results).toEqual([true, true, false, false, false]);
});

it('needs a negated operator to differ from all of its values', () => {
  const results = ['1', '2', '3'].map((k) => holds({ StringNotEquals: { k: ['1', '2'] } }, { context: { k } }));
  expect(results).toEqual([false, false, true]);
});

it('notices a bad value even when another clause has already failed', () => {
  expect(holds({ Bool: { a: true }, NumericEquals: { b: 1 } }, { context: { a: false, b: 'x' } })).toBe('error');
});

it('compares with the clock', () => {
  const until = (time) => holds({ DateLessThan: { 'aws:CurrentTime': time } });
  expect([until('2030-06-15T12:00:01Z'), until('2030-06-15T12:00:00Z')]).toEqual([true, false]);
});

it('fills in variables as plain text', () => {
  const under = (team, k) =>
    holds({ StringLike: { k: '${user.attr.team}/*' } }, { attributes: { team }, context: { k } });
  expect([under('red', 'red/a'), under('*', 'red/a'), under('*', '*/a')]).toEqual([true, false, true]);
  expect(holds({ ArnLike: { k: 'arn:aws:s3:::${user.id}/*' } }, { context: { k: 'arn:aws:s3:::ana/a' } })).toBe(true);
  expect(holds({ Bool: { k: '${user.id}' } }, { context: { k: true } })).toBe('error');
});

it.each(['StringEquals', 'StringNotEquals'])('gives nothing for a missing variable under %s', (operator) => {
  const Condition = { [operator]: { k: '${user.attr.team}' } };
  const request = { context: { k: '' } };
  expect(decide([allow({ Condition })], request)).toBe('none');
  expect(decide([allow(), deny({ Condition })], request)).toBe('error');
  expect(decide([allow(), allow({ Condition, Columns: 'id' })], request)).toBe('error');
});

it('still matches the other values of an Allow when one has a missing variable', () => {
  expect(holds({ StringEquals: { k: ['${user.attr.team}', 'a'] } }, { context: { k: 'a' } })).toBe(true);
});

it.each([
  ...['StringEqual', 'stringequals', 'constructor', 'NullIfExists', 'ForAnyValue:Null', 'ForAnyValues:Bool'].map(
    (name) => [{ [name]: { k: true } }, `${name}: unknown condition operator`],
  ),
  [{ Bool: {} }, 'Bool: names no key'],
  [{ Bool: true }, 'Bool: must be an object'],
  [{ Bool: { k: true, K: false } }, 'Bool.K: duplicate key'],
  [{ Bool: { 'k ': true } }, 'Bool.k : has a space'],
  [{ Bool: { '${k}': true } }, 'Bool.${k}: a key cannot hold a variable'],
  [{ StringEquals: { k: [] } }, 'StringEquals.k: must not be an empty list'],
  [{ StringEquals: { k: null } }, 'StringEquals.k: must be a string, a number or a boolean'],
  [{ StringEquals: { k: [['a']] } }, 'StringEquals.k[0]: must be a string'],
  [{ NumericEquals: { k: 2 ** 53 } }, 'NumericEquals.k: is too large'],
  [{ NumericEquals: { k: '${a}' } }, 'NumericEquals.k: NumericEquals takes no variables'],
  [{ Null: { k: 'maybe' } }, 'Null.k: "maybe" is not true or false'],
])('refuses %j', (Condition, fault) => {
  expect(faultIn([deny({ Condition })])).toContain(`Statement[0].Condition.${fault}`);
});
