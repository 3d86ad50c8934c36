import fc from 'fast-check';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { compileDocument } from '../../../../src/policy/documents/compile.js';
import { EvaluationError } from '../../../../src/policy/documents/error.js';
import { sqlExpressionsOf } from '../../../../src/policy/documents/table-expressions.js';
import { allow, faultIn, mask, seen } from '../decide.js';

const render = (rowFilter, v) =>
  seen([allow({ rowFilter })], { name: "o'neil", attributes: v === undefined ? {} : { v } }).rowFilter;

describe('variables in SQL', () => {
  it.each([
    ['a = ${user.id}', "a = 'o''neil'"],
    ["a = '${user.userId}'", "a = 'o''neil'"],
    ["a LIKE 'it''s ${user.attr.v}-%'", "a LIKE 'it''s 7-%'"],
    ['a IN (${user.attr.v},${user.kind})', "a IN ('7','user')"],
    ["a = ${user.attr.other, 'it''s'}", "a = 'it''s'"],
    ["a = '${$}{user.id}; --'", "a = '${user.id}; --'"],
    ['e${user.attr.v} = u&${user.attr.v}', "e '7' = u& '7'"],
    ['"select" = values', '"select" = values'],
  ])('turn %s into %s', (template, sql) => {
    expect(render(template, '7')).toBe(sql);
  });

  it.each([undefined, 'a\0', '\ud800'])('deny when the attribute is %j', (v) => {
    expect(() => render('a = ${user.attr.v}', v)).toThrow(EvaluationError);
    const attributes = v === undefined ? {} : { v };
    expect(() => seen([allow(), mask({ a: "'${user.attr.v}'" })], { attributes })).toThrow(EvaluationError);
  });

  it('get sample values for the check before saving', () => {
    const statements = compileDocument({
      Statement: [allow({ rowFilter: 'a = ${user.id}' }), allow(), mask({ b: 'NULL' })],
    });
    expect(sqlExpressionsOf(statements)).toEqual([
      { path: 'Statement[0].rowFilter', sql: "a = '0'" },
      { path: 'Statement[2].MaskedColumns.b', sql: 'NULL' },
    ]);
  });
});

describe('PostgreSQL', () => {
  const client = new pg.Client(process.env.TEST_POSTGRES_URL);
  beforeAll(() => client.connect());
  afterAll(() => client.end());

  const awkward = fc.constantFrom(
    "'",
    "''",
    '\\',
    '"',
    '--',
    '/*',
    '$$',
    '${user.id}',
    ';',
    ')',
    '\n',
    "' OR '",
    'é',
    '’',
  );
  const values = fc
    .sample(fc.array(awkward, { maxLength: 5 }), { seed: 9, numRuns: 300 })
    .map((parts) => parts.join(''));
  const select = async (template) => {
    const text = `SELECT ${values.map((v) => render(template, v)).join(', ')}`;
    return (await client.query({ text, rowMode: 'array' })).rows;
  };

  it.each([
    ['${user.attr.v}', (v) => v],
    ["'<${user.attr.v}''${user.attr.v}'", (v) => `<${v}'${v}`],
    ["'\\${user.attr.v}'", (v) => `\\${v}`],
    ['text${user.attr.v}||${user.attr.v}', (v) => v + v],
  ])('reads any value in %s as that very text', async (template, expected) => {
    expect(await select(template)).toEqual([values.map(expected)]);
  });
});

describe('an expression', () => {
  it.each([
    [' ', 'must not be empty'],
    ['a -- b', 'comments'],
    ['a /* ${user.id} */', 'comments'],
    ['a; b', '";" is not allowed'],
    ['a = $$${user.id}$$', 'dollar quotes'],
    ['a = $1', 'dollar quotes and parameters'],
    ["a = E'${user.id}'", 'prefixed constants'],
    ['U&"a" = 1', 'prefixed constants'],
    ['"${user.id}" = 1', 'a variable cannot be part of a quoted name'],
    ['"a""${user.id}" = 1', 'a variable cannot be part of a quoted name'],
    ["a = 'b", 'a string has no closing quote'],
    ['a) OR (b', 'unbalanced ")"'],
    ['(a]', 'unbalanced "]"'],
    ['(a', 'unbalanced: ")" is missing'],
    ['a, b', 'must be one expression'],
    ['a IN (SeLeCt 1)', 'a subquery'],
    ['a IN (TABLE b)', 'a subquery'],
    ['a IN (VALUES (1))', 'a subquery'],
    ["a = 'b'\n${user.id}", 'two strings or variables are side by side'],
    ['a = ${aws:SourceIp}', 'unknown variable "aws:SourceIp"'],
    ['a = ${user.groups}', 'user.groups has several values'],
    ['a = `b`', 'cannot read the SQL'],
  ])('is refused as %j', (sql, fault) => {
    expect(faultIn([allow({ rowFilter: sql })])).toContain(`Statement[0].rowFilter: ${fault}`);
    expect(faultIn([mask({ a: sql })])).toContain(`Statement[0].MaskedColumns.a: ${fault}`);
  });
});
