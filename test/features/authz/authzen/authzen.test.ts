import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { caller, startServer } from '../../../support/server.js';

let server;
let pep;
let member;
const user = (id) => ({ type: 'user', id });
const volume = (id) => ({ type: 'volume', id });
const ask = (subject, name, resource, more = {}) => ({ subject, action: { name }, resource, ...more });
const decide = async (...parts) => (await pep.ok.post('/access/v1/evaluation', ask(...parts))).decision;
const find = async (what, body) => (await pep.ok.post(`/access/v1/search/${what}`, body)).results;
const note = (id, properties = undefined) => ({ type: 'note', id, properties });

beforeAll(async () => {
  server = await startServer();
  const admin = server.admin.ok;
  await admin.post('/v1/volume-groups', { name: 'ops' });
  for (const name of ['a', 'b', 'c']) await admin.post('/v1/volumes', { name, volumeGroup: 'ops' });
  pep = await server.identity('pep', { role: 'storage_service' });
  member = await server.identity('reader');
  await server.identity('author');
  await admin.post('/v1/access-policies', {
    subject: { identity: 'reader' },
    scope: 'volumegroup',
    target: 'ops',
    permissions: ['read'],
  });
  await attachStatements(server.admin, { username: 'author' }, [
    { Effect: 'Allow', Action: 'can_read', Resource: ['note:1', 'note:2'] },
    { Effect: 'Deny', Action: '*', Resource: 'note:2' },
    {
      Effect: 'Allow',
      Action: 'can_edit',
      Resource: 'note:*',
      Condition: { StringEquals: { 'resource.owner': '${user.id}', 'device.os': 'linux' } },
    },
    {
      Effect: 'Allow',
      Action: 'can_pay',
      Resource: 'note:*',
      Condition: { StringEquals: { 'user.attr.dept': 'finance' } },
    },
    { Effect: 'Allow', Action: 'SELECT', Resource: 'lake.public.open' },
    { Effect: 'Allow', Action: 'SELECT', Resource: 'lake.public.staff', rowFilter: "region = 'eu'" },
  ]);
});
afterAll(() => server.stop());

describe('an evaluation', () => {
  test('decides volumes as the check route does', async () => {
    expect(await decide(user('reader'), 'read', volume('a'))).toBe(true);
    expect(await decide({ type: 'identity', id: 'reader' }, 'read', volume('a'), { future: 1 })).toBe(true);
    expect(await decide(user('reader'), 'write', volume('a'))).toBe(false);
    expect(await decide(user('admin'), 'format', volume('a'))).toBe(false);
    expect(await decide(user('admin'), 'read', volume('none'))).toBe(false);
    expect(await decide({ type: 'group', id: 'admin' }, 'read', volume('a'))).toBe(false);
  });

  test('takes other resources to the documents, with properties and nested context as keys', async () => {
    expect([
      await decide(user('author'), 'can_read', note('1')),
      await decide(user('author'), 'can_read', note('2')),
    ]).toEqual([true, false]);
    const context = { context: { device: { os: 'linux', owner: null } } };
    expect(await decide(user('author'), 'can_edit', note('7', { owner: 'author' }), context)).toBe(true);
    expect(await decide(user('author'), 'can_edit', note('7', { owner: 'reader' }), context)).toBe(false);
  });

  test("does not let the caller supply an identity's attributes", async () => {
    const subject = { ...user('author'), properties: { dept: 'finance' } };
    expect(await decide(subject, 'can_pay', note('1'), { context: { user: { attr: { dept: 'finance' } } } })).toBe(
      false,
    );
  });

  test('says no to a table that is allowed only under a row filter', async () => {
    const table = (name) =>
      pep.ok.post('/access/v1/evaluation', ask(user('author'), 'select', { type: 'table', id: `lake.public.${name}` }));
    expect(await table('open')).toMatchObject({ decision: true });
    expect(await table('staff')).toMatchObject({ decision: false, context: { reason: 'RESTRICTED' } });
  });

  test('needs authz:Check and all three parts', async () => {
    expect((await member.post('/access/v1/evaluation', ask(user('admin'), 'read', volume('a')))).status).toBe(403);
    expect((await pep.post('/access/v1/evaluation', { subject: user('reader'), resource: volume('a') })).status).toBe(
      400,
    );
    expect((await pep.post('/access/v1/evaluation', ask({ id: 'reader' }, 'read', volume('a')))).status).toBe(400);
  });
});

describe('context and properties', () => {
  const many = (count, value) => Object.fromEntries(Array.from({ length: count }, (_, at) => [`k${at}`, value]));
  const reading = (more) => ask(user('reader'), 'read', volume('a'), more);
  const refusal = async (body, path = 'evaluation') => (await pep.post(`/access/v1/${path}`, body)).body.detail;

  test('are limited in all that they hold, and in the length of a whole key', async () => {
    expect(await decide(user('reader'), 'read', volume('a'), { context: many(512, 1) })).toBe(true);
    for (const context of [many(513, 1), many(513, []), many(513, {}), many(513, null), many(2, Array(256).fill(1))]) {
      expect(await refusal(reading({ context }))).toMatch(/at most 512/);
    }
    const resource = { ...volume('a'), properties: many(300, 1) };
    expect(await refusal(reading({ context: many(300, 1), resource }))).toMatch(/at most 512/);
    expect(await refusal(reading({ context: { ['a'.repeat(200)]: { ['b'.repeat(56)]: 1 } } }))).toMatch(/256 char/);
  });

  test('are refused where a condition could not read them, or could read them in two ways', async () => {
    for (const value of ['[[99]]', '[{"v":99}]', '[1,null]', '1e999', '[1e999]']) {
      const body = JSON.stringify(reading({ context: { order: { amount: 'VALUE' } } })).replace('"VALUE"', value);
      expect(await refusal(body)).toMatch(/"order.amount" must be/);
    }
    expect(await refusal(reading({ context: { 'a.b': 1, a: { b: 2 } } }))).toMatch(/"a.b" is given twice/);
    const twice = reading({ context: { resource: { owner: 'x' } }, resource: note('1', { owner: 'y' }) });
    for (const path of ['evaluation', 'evaluations', 'search/action']) {
      expect(await refusal({ ...twice, evaluations: [{}] }, path)).toMatch(/"resource.owner" is given twice/);
    }
  });

  test('count, as defaults, for each item that takes them', async () => {
    const batch = (count) => reading({ context: many(20, 'x'.repeat(4000)), evaluations: Array(count).fill({}) });
    expect((await pep.ok.post('/access/v1/evaluations', batch(3))).evaluations).toHaveLength(3);
    expect(await refusal(batch(1000), 'evaluations')).toMatch(/defaults/);
  });
});

describe('evaluations', () => {
  const evaluations = [
    { resource: volume('a') },
    { resource: volume('a'), action: { name: 'write' } },
    {},
    { resource: volume('b') },
  ];
  test.each([
    [undefined, [true, false, false, true]],
    ['deny_on_first_deny', [true, false]],
    ['permit_on_first_permit', [true]],
  ])('fill in the defaults, under the semantic %s', async (evaluations_semantic, expected) => {
    const body = { ...ask(user('reader'), 'read'), evaluations, options: { evaluations_semantic } };
    expect((await pep.ok.post('/access/v1/evaluations', body)).evaluations.map(({ decision }) => decision)).toEqual(
      expected,
    );
  });

  test('without items are one evaluation', async () => {
    const body = { ...ask(user('reader'), 'read', volume('a')), evaluations: [] };
    expect(await pep.ok.post('/access/v1/evaluations', body)).toMatchObject({ decision: true });
    expect((await pep.post('/access/v1/evaluations', {})).status).toBe(400);
  });
});

describe('a search', () => {
  test('finds subjects, resources and actions', async () => {
    expect(await find('subject', ask({ type: 'user' }, 'read', volume('a')))).toEqual([user('admin'), user('reader')]);
    expect(await find('subject', ask({ type: 'group' }, 'read', volume('a')))).toEqual([]);
    expect(await find('resource', ask(user('author'), 'can_read', { type: 'note' }))).toEqual([note('1')]);
    expect(await find('action', { subject: user('reader'), resource: volume('a') })).toEqual([{ name: 'read' }]);
    expect(await find('action', { subject: user('author'), resource: note('1') })).toEqual([{ name: 'can_read' }]);
  });

  test('comes in pages, whose tokens fit only the same question', async () => {
    const page = (name, given) =>
      pep.post('/access/v1/search/resource', ask(user('reader'), name, { type: 'volume' }, { page: given }));
    const { body: first } = await page('read', { limit: 2 });
    expect(first.results).toEqual([volume('a'), volume('b')]);
    const token = first.page.next_token;
    expect((await page('read', { token })).body).toEqual({
      page: { next_token: '', count: 1 },
      results: [volume('c')],
    });
    expect([(await page('write', { token })).status, (await page('read', { token: 'x' })).status]).toEqual([400, 400]);
  });

  test('leaves out an identity as soon as it is suspended', async () => {
    await server.admin.ok.post('/v1/identities/reader/suspend');
    expect(await find('subject', ask({ type: 'user' }, 'read', volume('a')))).toEqual([user('admin')]);
  });
});

test('answers about the caller are narrowed by its session policy, and those about others are not', async () => {
  const Statement = [
    { Effect: 'Allow', Action: 'authz:Check', Resource: '*' },
    { Effect: 'Allow', Action: 'volume:Read', Resource: 'volume:ops/a' },
  ];
  const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', { policy: { Statement } });
  const { post } = server.withAuthorization(`Bearer ${sessionToken}`).ok;
  const evaluations = [
    ask(user('admin'), 'read', volume('a')),
    ask(user('ADMIN'), 'read', volume('b')),
    ask(user('admin'), 'can_read', note('1')),
    ask(user('author'), 'can_read', note('1')),
  ];
  const batch = await post('/access/v1/evaluations', { evaluations });
  expect(batch.evaluations.map(({ decision }) => decision)).toEqual([true, false, false, true]);
  const found = async (what, body) => (await post(`/access/v1/search/${what}`, body)).results;
  expect(await found('subject', ask({ type: 'user' }, 'can_read', note('1')))).toEqual([user('author')]);
  expect(await found('resource', ask(user('admin'), 'read', { type: 'volume' }))).toEqual([volume('a')]);
  expect(await found('action', { subject: user('admin'), resource: volume('a') })).toEqual([{ name: 'read' }]);
});

test('the metadata names the listener that was asked, and never a foreign host', async () => {
  const path = '/.well-known/authzen-configuration';
  expect(await pep.ok.get(path)).toMatchObject({
    policy_decision_point: server.urls.mtls,
    search_action_endpoint: `${server.urls.mtls}/access/v1/search/action`,
  });
  const viaBalancer = await server.anonymous.ok.get(path, undefined, { host: 'localhost:444' });
  expect(viaBalancer.policy_decision_point).toBe('https://localhost:444');
  const foreign = caller(server.urls.public, {
    ca: server.ca,
    servername: 'localhost',
    headers: { host: 'other.example' },
  });
  expect((await foreign.ok.get(path).finally(foreign.close)).policy_decision_point).toBe(server.urls.public);
});

test.each(['can_read ', '*', 'can_*', 'data:select\n'])(
  'the action %j could miss a Deny, and is refused',
  async (name) => {
    const asked = ask(user('author'), name, note('1'));
    for (const path of ['evaluation', 'evaluations', 'search/subject', 'search/resource']) {
      const { status, body } = await pep.post(`/access/v1/${path}`, asked);
      expect([status, body.detail]).toEqual([400, expect.stringContaining('action.name: must be one action')]);
    }
  },
);

test("a search is refused, not cut short, if the caller's session policy cannot be evaluated", async () => {
  const Statement = [
    { Effect: 'Allow', Action: '*', Resource: '*' },
    { Effect: 'Deny', Action: 'volume:Read', Resource: 'volume:ops/${user.attr.none}' },
  ];
  const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', { policy: { Statement } });
  const search = (name) =>
    server
      .withAuthorization(`Bearer ${sessionToken}`)
      .post('/access/v1/search/resource', ask(user('admin'), name, { type: 'volume' }));
  expect(await search('read')).toMatchObject({ status: 403, body: { code: 'EVALUATION_ERROR' } });
  expect((await search('write')).body.results).toContainEqual(volume('a'));
});

test.each(['evaluation', 'evaluations', 'search/subject', 'search/resource', 'search/action'])(
  '%s takes a body only as application/json',
  async (path) => {
    const statusAs = async (type) =>
      (await pep.post(`/access/v1/${path}`, ask(user('reader'), 'read', volume('a')), { 'content-type': type })).status;
    expect(await statusAs('Application/JSON; charset=utf-8')).toBe(200);
    for (const type of ['text/plain', 'application/x-www-form-urlencoded', ''])
      expect(await statusAs(type), type).toBe(400);
  },
);
