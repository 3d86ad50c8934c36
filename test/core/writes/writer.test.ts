import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SYSTEM } from '../../../src/core/callers/caller.js';
import { settings } from '../../../src/core/db/entity-tables.js';
import { queryOnce } from '../../support/postgres.js';
import { newKey, outcome, startServer, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { anIdentity } from '../../support/things.js';

const server = sharedServer();
const query = (statement) => queryOnce(server.config.databaseUrl, statement);
const at = (name) => `/v1/identities/${name}`;
let other;

beforeAll(async () => {
  other = await startServer({}, { beside: server });
});
afterAll(() => other?.stop());

/** Lets each request pass its checks and queue for the revision lock, in this order, before any is carried out. */
async function queued(...requests) {
  const holder = new pg.Client(server.config.databaseUrl);
  await holder.connect();
  const replies = [];
  try {
    await holder.query('begin; select from revision for update');
    for (const request of requests) {
      replies.push(outcome(request()));
      const waiting = () =>
        query(
          "select from pg_stat_activity where wait_event_type = 'Lock' and datname = current_database() and query like '%from revision%'",
        );
      await vi.waitUntil(async () => (await waiting()).length === replies.length, { timeout: 10_000, interval: 10 });
    }
  } finally {
    await holder.end();
  }
  return Promise.all(replies);
}

describe('a caller whose write waits for the lock', () => {
  test.each([
    ['suspended', ({ name }) => ['POST', `${at(name)}/suspend`], '403 IDENTITY_SUSPENDED'],
    ['revoked', ({ name }) => ['POST', `${at(name)}/revoke`], '401 IDENTITY_REVOKED'],
    ['demoted', ({ name }) => ['PATCH', at(name), { role: 'member' }], '403 NOT_ALLOWED'],
    [
      'without its certificate',
      ({ serial }) => ['POST', `/v1/certificates/${serial}/revoke`],
      '401 CERTIFICATE_REVOKED',
    ],
  ])('is refused if it is %s by then', async (_, change, refusal) => {
    const [manager, name] = [await server.identity(unique(), { role: 'identity_manager' }), unique()];
    const outcomes = await queued(
      () => other.admin.send(...change(manager)),
      () => manager.post('/v1/groups', { name }),
    );
    expect(outcomes).toEqual(['200', refusal]);
    expect(await outcome(server.admin.get(`/v1/groups/${name}`))).toBe('404 GROUP_NOT_FOUND');
  });
});

describe.each([
  {
    act: 'approving',
    outcomes: ['200', '409 WRONG_STATE'],
    async prepare(csr) {
      const { identity: name } = await server.anonymous.ok.post('/v1/enrollments', { csr, name: unique() });
      return { name, send: () => server.admin.post(`${at(name)}/approve`) };
    },
  },
  {
    act: 'issuing',
    outcomes: ['201', '409 WRONG_STATE'],
    async prepare(csr) {
      const name = await anIdentity(server);
      return { name, send: () => server.admin.post(`${at(name)}/certificates`, { csr }) };
    },
  },
  {
    act: 'renewing',
    outcomes: ['201', '401 IDENTITY_REVOKED'],
    async prepare(csr) {
      const { name, post } = await server.identity(unique());
      return { name, send: () => post('/v1/certificates/renew', { csr }) };
    },
  },
])('$act against revoking leaves no live certificate', ({ outcomes: [won, lost], prepare }) => {
  const statuses = async (name) =>
    (await server.admin.ok.get(`/v1/certificates?identity=${name}`)).items.map(({ status }) => status);
  const revoke = (name, node = other) => node.admin.post(`${at(name)}/revoke`);

  test('when it gets the lock first', async () => {
    const { name, send } = await prepare((await newKey()).csr);
    expect(await queued(send, () => revoke(name))).toEqual([won, '200']);
    expect(new Set(await statuses(name))).toEqual(new Set(['revoked']));
  });

  test('when it gets the lock second', async () => {
    const { name, send } = await prepare((await newKey()).csr);
    expect(await queued(() => revoke(name), send)).toEqual(['200', lost]);
    expect((await statuses(name)).filter((status) => status !== 'revoked')).toEqual([]);
  });

  test('when they run freely, on one node or on two', async () => {
    const { csr } = await newKey();
    for (let round = 0; round < 8; round++) {
      const { name, send } = await prepare(csr);
      const replies = [send(), send(), revoke(name, round % 2 ? server : other), send()];
      const outcomes = await Promise.all(replies.map(outcome));
      expect(outcomes.splice(2, 1)).toEqual(['200']);
      for (const one of outcomes) expect([won, lost]).toContain(one);
      expect((await statuses(name)).filter((status) => status !== 'revoked')).toEqual([]);
    }
  });
});

test('a change whose audit record cannot be stored does not happen', async () => {
  await query("alter table audit_records add constraint refuses check (target <> 'group:doomed')");
  const log = vi.spyOn(server.core.log, 'error').mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  const { body } = await server.admin.post('/v1/groups', { name: 'doomed' });
  expect(body.code).toBe('INTERNAL_ERROR');
  expect(body.detail).not.toContain('constraint');
  expect(await outcome(server.admin.get('/v1/groups/doomed'))).toBe('404 GROUP_NOT_FOUND');
  expect(await query("select from groups where name = 'doomed'")).toEqual([]);
});

test('a change without an audit record is refused', async () => {
  const write = server.core.write(SYSTEM, (unit) => unit.put(settings, { id: 'storage', readOnly: true }));
  await expect(write).rejects.toThrow('audit record');
  expect(await server.admin.ok.get('/v1/settings/storage')).toEqual({ readOnly: false });
});

test('writes that share a commit succeed or fail each on its own', async () => {
  const names = [await anIdentity(server), await anIdentity(server, 'SUSPENDED')];
  const { csr } = await newKey();
  const replies = Array.from({ length: 12 }, (_, i) => server.admin.post(`${at(names[i % 2])}/certificates`, { csr }));
  expect(await Promise.all(replies.map(outcome))).toEqual(Array(6).fill(['201', '409 WRONG_STATE']).flat());
  expect((await other.admin.ok.get(`/v1/certificates?identity=${names[0]}`)).items).toHaveLength(6);
  expect((await other.admin.ok.post('/v1/audit/verify')).ok).toBe(true);
});

describe('the order of writes', () => {
  beforeAll(() =>
    Promise.all(['first', 'loop', 'manager', 'other', 'a', 'b'].map((name) => anIdentity(server, 'ACTIVE', { name }))),
  );

  function actorOf(name) {
    const identityId = server.core.replica.entities.identityNamed(name).id;
    return { type: 'caller', caller: { identityId, credential: { obtainedBy: [] }, address: null }, recheck() {} };
  }

  /** The first write is under way at once, and the others queue behind it. */
  async function orderOf(...writes) {
    const order = [];
    const write = ([who, action, label = who]) => server.core.write(actorOf(who), () => order.push(label), { action });
    await Promise.all([['first'], ...writes].map(write));
    return order.slice(1);
  }
  const times = (count, write) => Array(count).fill(write);

  test('a suspension goes ahead of any number of writes that only give', async () => {
    const order = await orderOf(...times(50, ['loop', 'iam:CreateGroup']), ['manager', 'iam:SuspendIdentity']);
    expect(order.indexOf('manager')).toBe(0);
  });

  test('a suspension waits for one write of a caller who floods with urgent ones', async () => {
    const order = await orderOf(...times(50, ['loop', 'iam:DeleteGroup']), ['manager', 'iam:SuspendIdentity']);
    expect(order.indexOf('manager')).toBe(1);
  });

  test('callers whose writes only give are served in rotation', async () => {
    const order = await orderOf(...times(4, ['a', 'iam:CreateGroup']), ...times(2, ['b', 'iam:CreateGroup']));
    expect(order.join('')).toBe('ababaa');
  });

  test('a flood of urgent writes does not stop the others', async () => {
    const order = await orderOf(...times(50, ['loop', 'self:Logout']), ['other', 'iam:CreateGroup']);
    expect(order.indexOf('other')).toBe(8);
  });
});

test('a dry run gives its result, is judged by the rules, and stores nothing', async () => {
  const readOnly = (unit) => {
    unit.audit('storage:UpdateSettings', 'settings');
    return unit.put(settings, { id: 'storage', readOnly: true });
  };
  expect(await server.core.write(SYSTEM, readOnly, { dryRun: true })).toMatchObject({ readOnly: true });
  expect(await server.admin.ok.get('/v1/settings/storage')).toEqual({ readOnly: false });
  const lastAdmin = server.admin.post('/v1/bulk/identities/suspend', { names: ['admin'], dryRun: true });
  expect(await outcome(lastAdmin)).toBe('409 LAST_SUPER_ADMIN');
});
