import { BlockList } from 'node:net';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { OPERATORS } from '../../../../src/policy/documents/conditions/operators.js';
import { allow, decide, deny, faultIn, holds } from '../decide.js';

const ARN = 'arn:aws:s3:::logs/a';
const [EVE, DAY, MORROW] = ['2029-12-31T23:59:59Z', '2030-01-01', '2030-01-01T00:00:01Z'];

/** The operator, the policy's value, a value that passes and one that fails. */
const CASES = [
  ...[
    ['StringEquals', 'StringNotEquals', 'a*', 'a*', 'ab'],
    ['StringEqualsIgnoreCase', 'StringNotEqualsIgnoreCase', 'Été', 'éTÉ', 'ete'],
    ['StringLike', 'StringNotLike', 'a?/*', 'ab/c/d', 'Ab/c'],
    ['NumericEquals', 'NumericNotEquals', 10, '10.0', 11],
    ['DateEquals', 'DateNotEquals', DAY, '2030-01-01T02:00+02:00', MORROW],
    ['IpAddress', 'NotIpAddress', '192.0.2.0/25', '192.0.2.127', '192.0.2.128'],
    ['ArnEquals', 'ArnNotEquals', ARN, ARN, `${ARN}b`],
    ['ArnLike', 'ArnNotLike', 'arn:*:s3:::logs/*', ARN, 'arn:aws:x:s3:::logs/a'],
  ].flatMap(([name, negated, wanted, pass, fail]) => [
    [name, wanted, pass, fail],
    [negated, wanted, fail, pass],
  ]),
  ...[
    ['Numeric', 9, 10, 11],
    ['Date', EVE, DAY, MORROW],
  ].flatMap(([family, less, equal, more]) => [
    [`${family}LessThan`, equal, less, equal],
    [`${family}LessThanEquals`, equal, equal, more],
    [`${family}GreaterThan`, equal, more, equal],
    [`${family}GreaterThanEquals`, equal, equal, less],
  ]),
  ['Bool', 'true', true, 'false'],
  ['BinaryEquals', 'QQ==', 'QQ', 'Qg=='],
];

const compare = (operator, wanted, k) =>
  holds({ [operator]: { k: wanted } }, { context: k === undefined ? {} : { k } });

it('has a case for every operator', () => {
  expect([...CASES.map(([name]) => name), 'Null'].sort()).toEqual([...OPERATORS.keys()].sort());
});

it.each(CASES)('%s decides one value, several and none, under every qualifier', (name, wanted, pass, fail) => {
  const negated = name.includes('Not');
  const row = (operator) =>
    [pass, fail, [pass, pass], [pass, fail], [fail, fail], undefined, []].map((k) => compare(operator, wanted, k));
  const expected = (mixed, missing) => [true, false, true, mixed, false, missing, missing];
  expect(row(name)).toEqual(expected(!negated, negated));
  expect(row(`${name}IfExists`)).toEqual(expected(!negated, true));
  expect(row(`ForAnyValue:${name}`)).toEqual(expected(true, false));
  expect(row(`ForAnyValue:${name}IfExists`)).toEqual(expected(true, true));
  expect(row(`ForAllValues:${name}`)).toEqual(expected(false, true));
  expect(row(`ForAllValues:${name}IfExists`)).toEqual(expected(false, true));
});

it('Null asks whether a key is missing', () => {
  expect([undefined, [], '', false].map((k) => compare('Null', true, k))).toEqual([true, true, false, false]);
  expect([undefined, 'a'].map((k) => compare('Null', 'false', k))).toEqual([false, true]);
});

describe('values', () => {
  it.each([
    ['StringEquals', 5, '5', true],
    ['StringEquals', '', '', true],
    ['NumericEquals', '9007199254740993', '9007199254740992', false],
    ['NumericEquals', '1e3', 1000, true],
    ['NumericLessThan', '-0.25', '-0.5', true],
    ['NumericGreaterThan', 9, '10', true],
    ['DateEquals', 1893456000, DAY, true],
    ['DateEquals', '2030-01', '2029-12-31T18:30:00-05:30', true],
    ['DateGreaterThan', DAY, '2030-01-01T00:00:00.000000001Z', true],
    ['Bool', false, 'FALSE', true],
    ['IpAddress', '192.0.2.7', '::ffff:192.0.2.7', true],
    ['IpAddress', '::ffff:192.0.2.0/120', '192.0.2.7', true],
    ['IpAddress', '0.0.0.0/0', '2001:db8::1', false],
    ['IpAddress', '2001:DB8::/32', '2001:db8:0:0:0:0:0:1', true],
    ['IpAddress', 'fe80::/10', 'fe80::1%eth0', true],
    ['ArnLike', '*', ARN, true],
    ['ArnEquals', 'arn:aws:s3:::*', `${ARN}:b:c`, true],
  ])('%s %j against %j is %s', (operator, wanted, actual, result) => {
    expect(compare(operator, wanted, actual)).toBe(result);
  });

  it.each([
    ['NumericNotEquals', 1, ['', 'ten', '0x10', ' 1', 'NaN', 'Infinity']],
    ['DateNotEquals', DAY, ['2030-02-30', '2030-01-01T24:00Z', '2030', '20300101', 'tomorrow']],
    ['Bool', true, ['yes', '1']],
    ['BinaryEquals', 'QQ==', ['!']],
    ['NotIpAddress', '192.0.2.1', ['192.0.2', '192.0.2.256', '192.0.2.01', '192.0.2.0/33', '1::2::3', 'host.test']],
    ['ArnNotLike', ARN, ['arn:aws:s3']],
  ])('of the wrong kind for %s are refused in a policy, and deny in a request', (operator, good, bad) => {
    for (const k of bad) {
      const denying = [allow(), deny({ Condition: { [operator]: { k: good } } })];
      expect(decide(denying, { context: { k } }), k).toBe('error');
      expect(faultIn([allow({ Condition: { [operator]: { k: [good, k] } } })])).toContain(
        `${operator}.k[1]: "${k}" is not`,
      );
    }
  });

  it("fall in a network exactly when Node's BlockList says so", () => {
    const families = [
      ['ipv4', 4, 8, (parts) => parts.join('.')],
      ['ipv6', 8, 16, (parts) => new URL(`http://[${parts.map((n) => n.toString(16)).join(':')}]`).host.slice(1, -1)],
    ];
    for (const [family, length, width, write] of families) {
      const parts = fc.array(fc.oneof(fc.constant(0), fc.nat(2 ** width - 2)), {
        minLength: length,
        maxLength: length,
      });
      fc.assert(
        fc.property(parts, fc.nat(length * width), fc.nat(length - 1), fc.nat(200), (base, prefix, index, other) => {
          const list = new BlockList();
          list.addSubnet(write(base), prefix, family);
          const address = write(base.with(index, other));
          return compare('IpAddress', `${write(base)}/${prefix}`, address) === list.check(address, family);
        }),
        { seed: 8, numRuns: 200 },
      );
    }
  });
});
