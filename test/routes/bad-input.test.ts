import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { endpoints } from '../../src/api/endpoints.js';
import { sharedServer } from '../support/shared-server.js';
import { addressOf, ROWS, stateOf } from './rows.js';

const server = sharedServer();
let caller;
let document;

beforeAll(async () => {
  caller = await server.identity('fuzzer', { role: 'super_admin' });
  document = await server.anonymous.ok.get('/openapi.json');
});

const JSON_ROUTES = new Set(Object.values(endpoints).map(({ method, path }) => `${method} ${path}`));
const rows = ROWS.filter(({ route }) => JSON_ROUTES.has(route));
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

/** JSON that no field takes. */
const NEVER_VALID = ['"a\\u0000b"', '"\\ud800"', '"x\\udc00"', '1e999', nested(40), '{"a":1,"a":2}', '{"__proto__":1}'];
const NOT_AN_OBJECT = [
  'null',
  '[]',
  '"x"',
  '7',
  '{',
  '{"a":}',
  'a=b',
  '\0',
  nested(20_000),
  Buffer.from('{"\xff":1}', 'latin1'),
];
const BAD_SEGMENTS = [
  '%00',
  '%',
  '%zz',
  '%ed%a0%80',
  '%c0%af',
  '..%2f..',
  '%2e%2e',
  'x'.repeat(5000),
  '__proto__',
  "'%3B--",
];
const cursor = (text) => Buffer.from(text).toString('base64url');
const BAD_QUERIES = ['nonsense=1', '__proto__=1', 'limit=0', 'limit=1e9', 'limit=x', 'limit=1&limit=2', 'limit=%00'];
const BAD_CURSORS = ['!', '%ff', cursor('a\nb\nc'), cursor('\0\n\0'), 'x'.repeat(3000)];

/** Values that some field may take. */
const ODD_VALUES = [
  ...[
    'null',
    'true',
    '0',
    '-1',
    '1.5',
    '9007199254740991',
    '1e308',
    '""',
    '" "',
    '[]',
    '[null]',
    '{}',
    '"constructor"',
  ],
  ...['{"constructor":"x","toString":"y"}', '"\\u202e\\n"', '"😀"', `"${'é'.repeat(1000)}"`, '"\'; drop table x; --"'],
  ...['"0000-01-01T00:00:00Z"', '"9999-12-31T23:59:59-23:59"', '"9999-12-31T23:59:59.9999Z"', '"2030-02-30T00:00:00Z"'],
];
const ODD_QUERY_VALUES = [
  '',
  '%',
  '%ff',
  '%ed%a0%80',
  '%5C',
  '%7B%22',
  '9999-12-31T23:59:59Z',
  cursor('x'),
  cursor('x\ny'),
];
const ODD_TYPES = [
  '',
  ';',
  'text/plain',
  'application/pkcs10',
  'application/json; charset=utf-16',
  'multipart/form-data',
];

function placesIn(value, place = []) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [[...place, key], ...placesIn(inner, [...place, key])]);
}

/** The body as text, with raw JSON at one place. */
function withValue(body, place, json) {
  const copy = structuredClone(body);
  place.slice(0, -1).reduce((inner, key) => inner[key], copy)[place.at(-1)] = '<here>';
  return JSON.stringify(copy).replace('"<here>"', () => json);
}

const some = (cases, count) =>
  cases.length <= count
    ? cases
    : fc.sample(fc.shuffledSubarray(cases, { minLength: count, maxLength: count }), { seed: 2, numRuns: 1 })[0];
const pairs = (lefts, rights, make) => lefts.flatMap((left) => rights.map((right) => make(left, right)));

/** One after another, so that they share a connection. */
async function inTurn(items, work) {
  const results = [];
  for (const item of items) results.push(await work(item));
  return results;
}

describe.each(rows)('$title', (row) => {
  async function prepare() {
    const request = await row.request(server, caller);
    const valid = { address: addressOf(row.path, request), body: request.body, headers: request.headers };
    const withQuery = (query) => ({ address: `${addressOf(row.path, { params: request.params })}?${query}` });
    const send = async (change) => {
      const { address, body, headers } = { ...valid, ...change };
      const reply = await caller.send(row.method, address, body, headers);
      return { ...reply, shown: `${JSON.stringify(change).slice(0, 300)} gave ${reply.bytes.subarray(0, 300)}` };
    };
    return { request, withQuery, send, places: placesIn(request.body) };
  }

  test('refuses malformed requests with a problem, and changes nothing', async () => {
    const { request, withQuery, send, places } = await prepare();
    const { params = {}, body } = request;
    const inPath = (name, segment) => ({
      address: addressOf(
        row.path.replace(`{${name}}`, () => segment),
        request,
      ),
    });
    const twice = (key) => JSON.stringify(body).replace('{', `{"${key}":${JSON.stringify(body[key])},`);
    const bodies = [
      ...NOT_AN_OBJECT,
      { ...body, nonsense: 1 },
      ...Object.keys(body ?? {}).map(twice),
      ...some(
        pairs(places, NEVER_VALID, (place, json) => withValue(body, place, json)),
        20,
      ),
    ];
    const changes = [
      ...pairs(Object.keys(params), BAD_SEGMENTS, inPath),
      ...[...BAD_QUERIES, ...BAD_CURSORS.map((text) => `cursor=${text}`)].map(withQuery),
      ...(row.method === 'GET' ? [] : bodies.map((bad) => ({ body: bad }))),
    ];
    const before = await stateOf(server);
    for (const { status, headers, body, shown } of await inTurn(changes, send)) {
      expect([400, 404], shown).toContain(status);
      expect(headers['content-type'], shown).toMatch(/^application\/problem\+json/);
      expect(body, shown).toMatchObject({ status, code: expect.any(String), detail: expect.any(String) });
    }
    expect(await stateOf(server)).toEqual(before);
  });

  test('never fails on odd values, and changes nothing when it refuses them', async () => {
    const { parameters } = document.paths[row.path][row.method.toLowerCase()];
    const filters = parameters.filter((parameter) => parameter.in === 'query').map(({ name }) => name);
    let prepared = await prepare();
    const changes = [
      ...some(
        pairs(prepared.places, ODD_VALUES, (place, json) => ({ request }) => ({
          body: withValue(request.body, place, json),
        })),
        30,
      ),
      ...some(
        pairs(
          filters,
          ODD_QUERY_VALUES,
          (name, value) =>
            ({ withQuery }) =>
              withQuery(`${name}=${value}`),
        ),
        30,
      ),
      ...(prepared.request.body ? ODD_TYPES : []).map((type) => () => ({ headers: { 'content-type': type } })),
      () => ({ headers: { accept: ';;', 'content-encoding': 'gzip' } }),
    ];
    let before = await stateOf(server);
    for (const change of changes) {
      const { status, shown } = await prepared.send(change(prepared));
      expect(status, shown).toBeLessThan(500);
      if (row.method === 'GET') continue;
      if (status >= 400) expect(await stateOf(server), shown).toEqual(before);
      else {
        prepared = await prepare();
        before = await stateOf(server);
      }
    }
  });
});
