import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { outcome } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';
import { ANYONE, EVERY_ROLE } from './roles.js';
import { needsRow, operationsIn, ROWS, send, stateOf } from './rows.js';

const REFUSALS = {
  anonymous: '401 UNAUTHENTICATED',
  suspended: '403 IDENTITY_SUSPENDED',
  revoked: '401 IDENTITY_REVOKED',
};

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

test('every route in OpenAPI has a row', () => {
  const covered = new Set(ROWS.map(({ route }) => route));
  const missing = operationsIn(document)
    .filter(({ path }) => needsRow(path))
    .map(({ method, path }) => `${method} ${path}`)
    .filter((route) => !covered.has(route));
  expect(missing).toEqual([]);
});

test('the roles tried here are all that a new server has', async () => {
  const { items } = await server.admin.ok.get('/v1/roles?limit=1000');
  const readyMade = items.map(({ name }) => name).filter((name) => !/-\d+$/.test(name));
  expect(readyMade.sort()).toEqual([...EVERY_ROLE].sort());
});
