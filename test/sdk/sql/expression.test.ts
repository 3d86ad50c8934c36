import { expect, test } from 'vitest';
import { checkExpression } from '../../../src/sdk/sql/index.js';

test.each([
  "region = 'APAC'",
  "'***-' || right(ssn, 4)",
  "CASE WHEN '0' = 'hr' THEN salary ELSE round(salary, -3) END",
  "orders.created > now() - interval '30 days' AND owner = ANY (string_to_array('0', ','))",
  "E'a\\\\' = name",
  'NULL',
])('accepts %s', async (sql) => {
  await expect(checkExpression(sql)).resolves.toBeUndefined();
});

test.each([
  ['', 'empty'],
  ['a =', 'syntax error'],
  ['a, b', 'syntax error'],
  ['a) OR (b', 'syntax error'],
  ['a;', 'syntax error'],
  ['a --', 'syntax error'],
  ['a; SELECT 1', 'one expression'],
  ['a UNION SELECT', 'one expression'],
  ['a LIMIT 1', 'one expression'],
  ['a\0', 'NUL'],
  ['a IN (SELECT 1)', 'subquery'],
  ['a IN (VALUES (1))', 'subquery'],
  ['pg_sleep(1) IS NULL', 'pg_sleep'],
  ['public.lower(a)', 'public.lower'],
  ['sum(a)', 'sum'],
  ['random() < 0.5', 'random'],
  ['unnest(a)', 'unnest'],
  ['lower(a) OVER ()', 'window'],
  ['owner = current_user', 'CURRENT_USER'],
  ['a::regclass', 'regclass'],
  ['t.* IS NULL', '"*"'],
  ['a = $1', 'parameter'],
  [`${'NOT '.repeat(300)}a`, 'nested'],
])('refuses %.30s', async (sql, reason) => {
  await expect(checkExpression(sql)).rejects.toMatchObject({
    kind: 'invalid',
    code: 'SQL_INVALID_EXPRESSION',
    message: expect.stringContaining(reason),
  });
});
