import { expect, test } from 'vitest';
import { errorCodesIn } from '../../scripts/reference/error-codes.js';
import { referencePages } from '../../scripts/reference/pages.js';
import { operationsIn } from '../routes/rows.js';
import { sharedServer } from '../support/shared-server.js';
import { ROOT, readPage } from './markdown.js';

const server = sharedServer();

test('the generated pages are current', () => {
  for (const [page, text] of Object.entries(referencePages(ROOT, server.core.hooks))) {
    expect(readPage(page), `${page} is stale: run make docs`).toBe(text);
  }
});

test('the page of routes has each one that a server describes', async () => {
  const lines = readPage('docs/reference/routes.md').split('\n');
  const operations = operationsIn(await server.anonymous.ok.get('/openapi.json'));
  const isAlias = (path) => /^\/admin\/(?!api\/)/.test(path);
  const isListed = ({ path, method }) =>
    lines.some(
      (line) => line.startsWith(`| \`${path.replace('{rest}', '*')}\` |`) && line.split('|')[2].includes(method),
    );
  const missing = operations.filter((operation) => !isAlias(operation.path) && !isListed(operation));
  expect(missing.map(({ method, path }) => `${method} ${path}`)).toEqual([]);
});

test.each([
  ['a helper', "conflict('TAKEN', `${name} is taken`)", { name: 'TAKEN', statuses: [409], details: ['… is taken'] }],
  ['a lookup', "found(x, 'volume group', name)", { name: 'VOLUME_GROUP_NOT_FOUND', statuses: [404] }],
  ['a problem', "problem(413, 'TOO_BIG', 'too big')", { name: 'TOO_BIG', statuses: [413] }],
  ['the class', "new Refusal('tooMany', 'BUSY', 'wait')", { name: 'BUSY', statuses: [429] }],
  ['a fallback', "forbidden(error.code ?? 'REFUSED', 'no')", { name: 'REFUSED', statuses: [403] }],
  ['a SQL error', "new SqlError('SQL_TABLE_DENIED', 'no')", { name: 'SQL_TABLE_DENIED', statuses: [403] }],
  ['an unknown class', "new NewError('NEW_CODE', 'no')", { name: 'NEW_CODE', statuses: [] }],
  [
    'two kinds',
    "invalid('BAD', 'first'); conflict('BAD', 'second')",
    { statuses: [400, 409], details: ['first', 'second'] },
  ],
  [
    'a wrapper',
    "refuse('because', 'WRAPPED'); function refuse(why, code) { throw invalid(code, why); }",
    { name: 'WRAPPED', statuses: [400], details: ['because'] },
  ],
  [
    'a table of details',
    "const WHY = { ENDED: 'has ended' }; unauthenticated(fault, `it ${WHY[fault]}`)",
    { name: 'ENDED', statuses: [401], details: ['it has ended'] },
  ],
])('a code is found where it is raised by %s', (_, text, expected) => {
  expect(errorCodesIn([{ file: 'a.ts', text }])).toMatchObject([expected]);
});

test('other words in capitals are not taken for codes', () => {
  const text = "enter(unit, 'PENDING_APPROVAL'); if (error.code === 'ENOENT') throw new Error('it is gone');";
  expect(errorCodesIn([{ file: 'a.ts', text }])).toEqual([]);
});
