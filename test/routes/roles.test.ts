import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { outcome } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { GATES } from './gates.js';
import { ANYONE, EVERY_ROLE } from './roles.js';
import { operationsIn, ROWS, send, stateOf } from './rows.js';

const REFUSALS = {
  anonymous: '401 UNAUTHENTICATED',
  suspended: '403 IDENTITY_SUSPENDED',
  revoked: '401 IDENTITY_REVOKED',
};

const GATE_CODES = /NOT_ALLOWED|UNAUTHENTICATED|IDENTITY_(SUSPENDED|REVOKED)|ROUTE_NOT_FOUND|is (suspended|revoked)/;

const server = sharedServer();
const callers = {};
let document;

beforeAll(async () => {
  for (const role of EVERY_ROLE) callers[role] = await server.identity(`a-${role}`, { role });
  // With the widest role, so that nothing but their state can be what stops them.
  for (const [who, step] of [
    ['suspended', 'suspend'],
    ['revoked', 'revoke'],
  ]) {
    callers[who] = await server.identity(who, { role: 'super_admin' });
    await server.admin.ok.post(`/v1/identities/${who}/${step}`);
  }
  callers.anonymous = { ...server.anonymous, name: 'admin', serial: callers.member.serial };
  document = await server.anonymous.ok.get('/openapi.json');
});

function expectAsDocumented({ method, path }, { status, headers, body }) {
  const { responses } = operationsIn(document).find((one) => one.path === path && one.method === method);
  const documented = status < 400 ? responses[status] : document.components.responses.Problem;
  expect(documented, `the status ${status} in OpenAPI`).toBeDefined();
  if (!documented.content) return;
  const { schema } = documented.content[headers['content-type'].split(';')[0]];
  expect(z.fromJSONSchema(schema).safeParse(body).error).toBeUndefined();
}

describe.each(ROWS)('$title', (row) => {
  test('answers those who may, as OpenAPI describes', async () => {
    for (const who of row.roles) {
      const reply = await send(callers[who], row, await row.request(server, callers[who]));
      expect(await outcome(reply), who).toBe(String(row.status));
      expectAsDocumented(row, reply);
    }
  });

  const others = ANYONE.filter((who) => !row.roles.includes(who));
  if (others.length === 0) return;

  test('refuses all others, and changes nothing', async () => {
    const request = await row.request(server, callers[others[0]]);
    const before = await stateOf(server);
    for (const who of others) {
      const reply = await send(callers[who], row, request);
      expect(await outcome(reply), who).toBe(REFUSALS[who] ?? '403 NOT_ALLOWED');
      expectAsDocumented(row, reply);
    }
    expect(await stateOf(server)).toEqual(before);
  });
});

test('each route without a row lets in those who may, and refuses all others', async () => {
  const withRow = new Set(ROWS.map(({ route }) => route));
  const rest = operationsIn(document).filter(({ method, path }) => !withRow.has(`${method} ${path}`));
  const wrong = [];
  for (const { method, path } of rest) {
    const route = `${method} ${path.replace(/^\/admin\/(api\/)?/, '/admin/').replace('/keys', '/access-keys')}`;
    // A body that no route takes shows who gets past the gate, and changes nothing.
    const [, roles, body = { nonsense: 1 }] = GATES.find(([pattern]) => pattern.test(route)) ?? [];
    if (!roles) wrong.push(`${route} has no expectation`);
    const attempt = async (who) => {
      const address = path.replace(/\{\w+\}/g, 'none');
      const reply = await callers[who].send(method, address, ['GET', 'HEAD'].includes(method) ? undefined : body);
      // A reply to HEAD has no code to tell the gate's refusal from the route's own, and EST's has none either.
      const bare =
        (method === 'HEAD' || path.includes('/est/')) && !roles.includes(who) && [401, 403].includes(reply.status);
      const refused = bare || (roles !== ANYONE && GATE_CODES.test(reply.bytes.toString()));
      if (reply.status >= 500 || refused === roles.includes(who))
        wrong.push(`${route}, ${who}: ${await outcome(reply)}`);
    };
    if (roles) await Promise.all(ANYONE.map(attempt));
  }
  expect(wrong).toEqual([]);
});

test('the roles tried here are all that a new server has', async () => {
  const { items } = await server.admin.ok.get('/v1/roles?limit=1000');
  const readyMade = items.map(({ name }) => name).filter((name) => !/-\d+$/.test(name));
  expect(readyMade.sort()).toEqual([...EVERY_ROLE].sort());
});
