import pg from 'pg';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { queryOnce } from '../../../support/postgres.js';
import { outcome, startServer, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGroup, anIdentity } from '../../../support/things.js';

const server = sharedServer();
const query = (statement) => queryOnce(server.config.databaseUrl, statement);
const verify = (checkpoint) => server.admin.ok.post('/v1/audit/verify', { checkpoint });
const list = async (filter) => (await server.admin.ok.get(`/v1/audit?limit=1000&${filter}`)).items;

describe('the log', () => {
  test('says who made each change, with which credential, from where and why', async () => {
    const manager = await server.identity(unique(), { role: 'identity_manager' });
    const name = await anIdentity(server);
    await manager.ok.post(`/v1/identities/${name}/suspend`, { reason: 'stolen 😀 "laptop"\n' });
    await manager.post(`/v1/identities/${name}/approve`);
    expect(await list(`target=identity:${name}`)).toMatchObject([
      { actor: 'admin', action: 'iam:CreateIdentity' },
      { actor: 'admin', action: 'iam:ApproveIdentity' },
      {
        actor: manager.name,
        action: 'iam:SuspendIdentity',
        outcome: 'success',
        address: '127.0.0.1',
        details: { reason: 'stolen 😀 "laptop"\n', credential: `certificate:${manager.serial}` },
      },
    ]);
  });

  test('pages in both orders', async () => {
    const seqs = async (filter) => (await list(filter)).map(({ seq }) => seq);
    const all = await seqs('');
    const cursor = async (order) => (await server.admin.ok.get(`/v1/audit?limit=3&order=${order}`)).nextCursor;
    expect(await seqs(`cursor=${await cursor('asc')}`)).toEqual(all.slice(3));
    expect(await seqs(`order=desc&cursor=${await cursor('desc')}`)).toEqual(all.toReversed().slice(3));
  });

  test('stays one chain while two nodes change and refuse at once', async () => {
    const other = await startServer({}, { beside: server });
    const work = async (node) => {
      await node.anonymous.get('/v1/whoami');
      await Promise.all([aGroup(node), node.runJob('record refusals')]);
    };
    await Promise.all(Array.from({ length: 12 }, (_, index) => work(index % 2 ? server : other)));
    await other.anonymous.get('/v1/roles');
    await other.stop();
    expect(await list('action=iam:ListRoles'), 'the last refusal, stored on stopping').toHaveLength(1);
    expect((await verify()).ok).toBe(true);
  });
});

describe('refusals', () => {
  const total = (records) => records.reduce((sum, { details }) => sum + details.count, 0);

  test('are recorded for a member, a suspended identity and an unauthenticated client, and move no revision', async () => {
    const [member, suspended] = [await server.identity(unique()), await server.identity(unique())];
    await server.admin.ok.post(`/v1/identities/${suspended.name}/suspend`);
    const { revision } = await server.admin.ok.get('/v1/status');
    for (const caller of [member, suspended, server.anonymous]) await caller.post('/v1/identities/admin/revoke');
    expect(await list('outcome=denied&action=iam:RevokeIdentity')).toMatchObject([
      { actor: member.name, target: 'identity:admin', details: { code: 'NOT_ALLOWED', count: 1 } },
      { actor: suspended.name, details: { code: 'IDENTITY_SUSPENDED' } },
      { actor: 'anonymous', actorId: null, address: '127.0.0.1', details: { code: 'UNAUTHENTICATED' } },
    ]);
    expect((await server.admin.ok.get('/v1/status')).revision).toBe(revision);
  });

  test('that repeat are counted instead of stored', async () => {
    const member = await server.identity(unique());
    for (let count = 0; count < 100; count++) await member.get('/v1/audit');
    const records = await list(`actor=${member.name}`);
    expect(total(records)).toBe(100);
    expect(records.length).toBeLessThan(50);
  });

  test("in an unauthenticated flood stay few, and do not blur an identity's", async () => {
    const refuse = (fields) =>
      server.core.refusals.record({ time: new Date(), action: 'flood', address: null, code: 'X', ...fields });
    const [{ seq }] = await list('order=desc');
    for (let index = 0; index < 5000; index++) refuse({ actor: `guess-${index}`, actorId: null, target: `${index}` });
    refuse({ actor: 'insider', actorId: '1', target: 'a\0\ud800' });
    const records = (await list('outcome=denied')).filter((record) => record.seq > seq);
    expect([records.length, total(records)]).toEqual([52, 5001]);
    expect(records.at(-1)).toMatchObject({ actor: 'insider', target: 'a\ufffd' });
    expect((await verify()).ok).toBe(true);
  });

  test('do not wait for the revision lock', async () => {
    const holder = new pg.Client(server.config.databaseUrl);
    onTestFinished(() => holder.end());
    await holder.connect();
    await holder.query('begin; select from revision for update');
    await server.anonymous.get('/v1/volumes');
    expect(await list('action=storage:ListVolumes')).toHaveLength(1);
  });
});

describe('verification', () => {
  let last;
  let checkpoint;

  beforeAll(async () => {
    await server.core.write(SYSTEM, (unit) => {
      for (let index = 0; index < 600; index++) unit.audit('test:Fill', `${index}`);
    });
    ({ records: last, checkpoint } = await verify());
    await query(`
      create table kept_records as table audit_records; create table kept_head as table audit_head;
      alter table audit_records drop constraint audit_records_pkey`);
  });

  const undo = () =>
    query(`
      delete from audit_records; insert into audit_records table kept_records;
      delete from audit_head; insert into audit_head table kept_head`);

  async function tamper(statement) {
    onTestFinished(undo);
    await query(statement);
  }

  const copy = (from, seq) => `
    insert into audit_records
    select ${seq}, time, actor, actor_id, action, target, outcome, address, details, mac
    from audit_records where seq = ${from}`;

  test.each([
    "time = time + interval '1 ms'",
    "time = 'infinity'",
    "actor = 'other'",
    "actor_id = 'other'",
    "action = 'other'",
    "target = 'other'",
    "outcome = 'denied'",
    "address = '192.0.2.1'",
    "details = 'not JSON'",
    "mac = ''",
  ])('finds the edit %s, and the record is still listed', async (edit) => {
    await tamper(`update audit_records set ${edit} where seq = 5`);
    expect(await verify()).toMatchObject({ ok: false, brokenAt: 5, records: 4 });
    expect(await outcome(server.admin.get('/v1/audit'))).toBe('200');
  });

  test.each([
    ['the removal of the first record', 'delete from audit_records where seq = 1', 1],
    ['a removal', 'delete from audit_records where seq = 501', 501],
    [
      'a removal whose gap was closed',
      'delete from audit_records where seq = 7; update audit_records set seq = seq - 1 where seq > 7',
      7,
    ],
    ['a swap', 'update audit_records set seq = 15 - seq where seq in (7, 8)', 7],
    ['an insertion before the first record', copy(1, 0), 0],
    ['an insertion for which room was made', `update audit_records set seq = seq + 1 where seq > 7; ${copy(7, 8)}`, 8],
    ['an insertion under the number that ends a read', copy(500, 500), 500],
    ['an emptied log', "delete from audit_records; update audit_head set seq = 0, link = ''", 1],
  ])('finds %s', async (_, statement, brokenAt) => {
    await tamper(statement);
    expect(await verify()).toMatchObject({ ok: false, brokenAt });
  });

  test('finds a record added at the end', async () => {
    await tamper(`${copy(last, last + 1)}; update audit_head set seq = seq + 1`);
    expect(await verify()).toMatchObject({ ok: false, brokenAt: last + 1 });
  });

  test('finds a cut tail, even with the head set back and new records written after it', async () => {
    const end = last - 3;
    await tamper(`
      delete from audit_records where seq > ${end};
      update audit_head set seq = ${end}, link = (select mac from audit_records where seq = ${end})`);
    expect(await verify()).toMatchObject({ ok: false, brokenAt: end + 1 });
    await aGroup(server);
    expect(await verify()).toMatchObject({ ok: false, brokenAt: end + 1 });
  });

  test('finds, by a checkpoint, that the whole log was put back to an earlier state', async () => {
    onTestFinished(undo);
    await aGroup(server);
    const newer = await verify(checkpoint);
    expect(newer).toMatchObject({ ok: true, records: last + 1 });
    await undo();
    expect(await verify()).toEqual({ ok: true, records: last, checkpoint });
    expect((await verify(newer.checkpoint)).ok).toBe(false);
    await aGroup(server);
    expect(await verify(newer.checkpoint)).toMatchObject({ ok: false, brokenAt: last + 1 });
  });
});
