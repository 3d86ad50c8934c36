import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { sourceNamed } from '../../../../src/features/authn/sources/connectors.js';
import { linksOf } from '../../../../src/features/authn/sources/people.js';
import { proveWith } from '../../../../src/features/authn/sources/proof.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../support/slapd.js';
import { DAY, dump, refusal, startLoginServer } from '../logins/people.js';

describe.skipIf(lacksSlapd())('people from OpenLDAP', () => {
  let server;
  let admin;
  let ldap;
  const logged = [];
  const corp = { source: 'corp' };
  const MAPPINGS = [
    { external: 'eng', group: 'Engineers' },
    { external: 'leads', role: 'viewer' },
    { external: 'roots', role: 'super_admin' },
  ];
  const settings = (changes = {}) =>
    ldap.settings({
      autoApprove: true,
      groupMappings: MAPPINGS,
      attributeMappings: { department: 'departmentNumber' },
      syncIntervalSeconds: 0,
      ...changes,
    });
  const put = (changes) => admin.put('/v1/sources/corp', settings(changes));
  const sync = async (body) => {
    const { changes } = await admin.ok.post('/v1/sources/corp/sync', body);
    return changes.filter(({ change }) => change !== 'skipped').map(({ name, change }) => `${name} ${change}`);
  };
  const state = async (name) => (await server.show(name)).state;
  const addUser = async (name, attributes) => {
    await ldap.addUser(name, attributes);
    return server.logIn(name, corp);
  };

  beforeAll(async () => {
    const log = pino({ level: 'debug' }, { write: (line) => logged.push(line) });
    [server, ldap] = await Promise.all([startLoginServer({}, { log }), startSlapd({ users: 1 })]);
    admin = server.admin;
    for (const name of ['engineers', 'by-hand']) await admin.ok.post('/v1/groups', { name });
    for (const name of ['eng', 'leads', 'roots', 'team']) await ldap.addGroup(name);
    await ldap.addMember('eng', ldap.groupDn('team'));
    await admin.ok.put('/v1/sources/corp', settings());
    await sync();
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test('a first login creates the identity, which waits unless the source approves', async () => {
    await put({ autoApprove: false });
    await ldap.addUser('ann', { departmentNumber: 'R&D' });
    await ldap.addMember('team', 'ann');
    for (const password of ['wrong', '', undefined]) {
      expect((await server.tryLogin('ann', { ...corp, password })).status).toBe(401);
    }
    expect((await admin.get('/v1/identities/ann')).status).toBe(404);
    expect(refusal(await server.tryLogin('ann', corp))).toEqual([403, 'IDENTITY_PENDING']);
    await admin.ok.post('/v1/identities/ann/approve');
    const { byCertificate } = await server.logIn('ANN', { ...corp, password: passwordOf('ann') });
    const shown = {
      name: 'ann',
      kind: 'user',
      source: 'corp',
      groups: ['engineers'],
      attributes: { department: 'R&D' },
    };
    expect(await byCertificate.ok.get('/v1/whoami')).toMatchObject(shown);
    expect((await server.tryLogin('ann')).status).toBe(401);
    expect(refusal(await admin.post('/admin/api/iam/users/ann/reset-password'))).toEqual([409, 'NOT_LOCAL']);
    await put();
  });

  test('a dry run says what the sync then does, and an idle sync only notes its time', async () => {
    const { byToken } = await addUser('gone');
    await addUser('off');
    await Promise.all([
      ldap.deleteUser('gone'),
      ldap.disableUser('off'),
      ldap.addUser('new'),
      ldap.addMember('leads', 'ann'),
    ]);
    const { revision } = server.core.replica;
    const planned = await sync({ dryRun: true });
    expect(planned).toEqual(['gone suspended', 'off suspended', 'ann updated', 'new created']);
    expect(server.core.replica.revision).toBe(revision);
    expect(await sync()).toEqual(planned);
    expect(refusal(await byToken.get('/v1/whoami'))).toEqual([403, 'IDENTITY_SUSPENDED']);
    expect((await server.show('ann')).role).toBe('viewer');
    const tables = [];
    server.core.replica.follow(({ changes }) => tables.push(...changes.map(([table]) => table)));
    expect([await sync(), tables]).toEqual([[], ['sources']]);
  });

  test('each side lifts only its own suspension', async () => {
    await addUser('held');
    await admin.ok.post('/v1/identities/held/suspend', { reason: 'under review' });
    await ldap.disableUser('held');
    await sync();
    expect((await admin.post('/v1/identities/off/resume')).status).toBe(409);
    await Promise.all([ldap.enableUser('held'), ldap.enableUser('off')]);
    await sync();
    expect(await server.show('held')).toMatchObject({
      state: 'SUSPENDED',
      holds: ['manager'],
      stateReason: 'under review',
    });
    expect(refusal(await server.tryLogin('held', corp))).toEqual([403, 'IDENTITY_SUSPENDED']);
    expect(await state('off')).toBe('ACTIVE');
  });

  test('what a manager gave by hand stays, and what the source gave goes', async () => {
    await Promise.all([ldap.addMember('eng', 'hand'), ldap.addMember('leads', 'hand')]);
    await addUser('hand', { departmentNumber: '7' });
    await admin.ok.put('/v1/groups/by-hand/members/hand');
    await admin.ok.patch('/v1/identities/hand', { role: 'auditor', attributes: { desk: '4' } });
    await Promise.all([ldap.removeMember('eng', 'hand'), ldap.removeMember('leads', 'hand')]);
    await ldap.changeUser('hand', { departmentNumber: [] });
    await sync();
    const { role, groups, attributes } = await server.show('hand');
    expect([role, groups, attributes]).toEqual(['auditor', ['by-hand'], { desk: '4' }]);
  });

  test('a renamed entry is the same person, and a new entry of the old name is not', async () => {
    await addUser('maiden');
    await ldap.renameUser('maiden', 'married');
    await ldap.addUser('maiden');
    expect((await server.logIn('married', { ...corp, password: passwordOf('maiden') })).username).toBe('maiden');
    expect(refusal(await server.tryLogin('maiden', corp))).toEqual([409, 'NAME_TAKEN']);
    expect(await sync()).toEqual([]);
  });

  test('entries that cannot be identities are skipped, and the rest are synced', async () => {
    await Promise.all([ldap.addUser('admin'), ldap.addUser('a/b'), ldap.addUser('fine'), ldap.addUser('twin')]);
    await ldap.addUser('wordy', { departmentNumber: 'x'.repeat(2000) });
    const twin = { objectClass: 'inetOrgPerson', uid: 'TWIN', cn: 'other', sn: 'other' };
    await ldap.admin.add(`cn=other,ou=people,${ldap.suffix}`, twin);
    const { changes } = await admin.ok.post('/v1/sources/corp/sync');
    const named = (kind) => changes.flatMap(({ name, change }) => (change === kind ? name : [])).sort();
    expect(named('created')).toEqual(['fine']);
    expect(named('skipped')).toEqual(['TWIN', 'a/b', 'admin', 'maiden', 'twin', 'wordy']);
    expect(refusal(await server.tryLogin('admin', corp))).toEqual([409, 'NAME_TAKEN']);
    expect(refusal(await server.tryLogin('wordy', corp))).toEqual([403, 'INVALID_ATTRIBUTE']);
    expect((await server.show('admin')).source).toBe('local');
    await ldap.changeUser('fine', { departmentNumber: 'x'.repeat(2000) });
    expect(await sync()).toEqual(['fine suspended']);
  });

  test('a rejected or revoked person stays out until a super_admin readmits them', async () => {
    await addUser('fired');
    await put({ autoApprove: false });
    await ldap.addUser('unwanted');
    await sync();
    await admin.ok.post('/v1/identities/unwanted/reject');
    await admin.ok.post('/v1/identities/fired/revoke');
    await ldap.renameUser('fired', 'disguised');
    await ldap.addUser('fired');
    await put();
    expect(await sync()).toEqual([]);
    expect(refusal(await server.tryLogin('unwanted', corp))).toEqual([403, 'IDENTITY_REJECTED']);
    const disguised = await server.tryLogin('disguised', { ...corp, password: passwordOf('fired') });
    expect(refusal(disguised)).toEqual([401, 'IDENTITY_REVOKED']);
    expect(refusal(await server.tryLogin('fired', corp))).toEqual([409, 'NAME_REVOKED']);

    const { items } = await admin.ok.get('/v1/sources/corp/excluded');
    expect(items.map(({ reason }) => reason).sort()).toEqual(['nameRevoked', 'rejected', 'revoked']);
    for (const { externalId } of items.filter(({ reason }) => reason !== 'revoked')) {
      await admin.ok.post('/v1/sources/corp/readmit', { externalId });
      expect((await admin.post('/v1/sources/corp/readmit', { externalId })).status).toBe(404);
    }
    for (const name of ['fired', 'unwanted']) expect((await server.logIn(name, corp)).username).toBe(name);
  });

  test('what the source said earlier does not undo what it said later', async () => {
    await addUser('racer');
    const during = { from: Date.now(), to: Date.now() };
    await ldap.disableUser('racer');
    await sync();
    const source = sourceNamed(server.core.replica.entities, 'corp');
    const { externalId } = linksOf(server.core.replica.entities, source).find(({ name }) => name === 'racer');
    const person = { externalId, name: 'racer', groups: [], attributes: {}, disabled: false };
    await proveWith(server.core, source, { person, during }, null);
    expect(await state('racer')).toBe('SUSPENDED');
    await put();
    await expect(proveWith(server.core, source, { person, during }, null)).rejects.toMatchObject({
      code: 'SOURCE_CHANGED',
    });
  });

  test('a manager cannot keep or restore what only a mapping may give', async () => {
    const manager = await server.identity('manager', { role: 'identity_manager' });
    await ldap.addMember('roots', 'demoted');
    await addUser('demoted');
    await admin.ok.patch('/v1/identities/demoted', { role: 'member' });
    expect(refusal(await manager.patch('/v1/identities/demoted', { role: null }))).toEqual([403, 'ESCALATION']);
    expect(refusal(await manager.patch('/v1/identities/ann', { role: 'viewer' }))).toEqual([403, 'ESCALATION']);
    expect((await manager.put('/v1/groups/engineers/members/ann')).status).toBeLessThan(300);
  });

  test('a directory that is down or cannot be read suspends nobody, and shows why to managers alone', async () => {
    const { byToken } = await server.logIn('ann', corp);
    await server.addUser('local-user');
    await put({ userBaseDn: `ou=groups,${ldap.suffix}`, bindDn: ldap.userDn('new'), bindPassword: passwordOf('new') });
    expect((await admin.post('/v1/sources/corp/sync')).status).toBe(503);
    await put();
    await ldap.stop();
    const { status, body } = await server.tryLogin('ann', corp);
    expect([status, body.code]).toEqual([503, 'SOURCE_UNAVAILABLE']);
    expect(body.detail).not.toContain('127.0.0.1');
    expect(logged.join()).toContain('ECONNREFUSED');
    expect(refusal(await admin.post('/v1/sources/corp/sync'))).toEqual([503, 'SOURCE_UNAVAILABLE']);
    expect((await admin.ok.post('/v1/sources/corp/test')).steps).toMatchObject([{ name: 'connect', ok: false }]);
    expect((await admin.ok.get('/v1/sources')).items[0].sync.error).toContain('ECONNREFUSED');
    const warned = async () =>
      (await admin.ok.get('/v1/status')).warnings.some(({ code }) => code === 'SOURCE_SYNC_FAILED');
    expect(await warned()).toBe(true);
    expect([(await byToken.get('/v1/whoami')).status, (await server.tryLogin('local-user')).status]).toEqual([
      200, 200,
    ]);
    await ldap.start();
    expect([await sync(), await warned()]).toEqual([[], false]);
  });

  test('the schedule syncs by itself, and an operator may start a sync and no more', async () => {
    await ldap.addUser('scheduled');
    await put({ syncIntervalSeconds: 3600 });
    await server.later(3_601_000, async () => {
      await server.runJob('sync sources');
      await vi.waitFor(
        async () => expect((await admin.ok.get('/v1/sources/corp/sync')).counts.created).toBe(1),
        30_000,
      );
    });
    expect(await state('scheduled')).toBe('ACTIVE');
    await put();
    const operator = await server.identity('operator', { role: 'operator' });
    expect(Object.keys(await operator.ok.post('/v1/sources/corp/sync'))).toEqual([
      'dryRun',
      'people',
      'counts',
      'warnings',
    ]);
    expect((await operator.put('/v1/sources/corp', settings())).status).toBe(403);
  });

  test('dropping a mapping takes back what it gave, before the call returns', async () => {
    await ldap.addMember('eng', 'new');
    await ldap.addMember('leads', 'new');
    await ldap.changeUser('new', { departmentNumber: '1' });
    await sync();
    expect(refusal(await admin.delete('/v1/groups/engineers'))).toEqual([409, 'GROUP_IN_USE']);
    await put({ groupMappings: [], attributeMappings: {} });
    const { role, groups, attributes } = await server.show('new');
    expect([role, groups, attributes]).toEqual(['member', [], {}]);
    await put();
  });

  test('a source that moves keeps its people only when told that it is the same directory', async () => {
    expect((await put({ url: ldap.plainUrl, startTls: true })).status).toBe(200);
    // It is refused before any connection is made.
    expect(refusal(await put({ url: 'ldaps://elsewhere.invalid' }))).toEqual([409, 'SOURCE_MOVED']);
    const byUid = { idAttribute: 'uid' };
    expect(refusal(await put(byUid))).toEqual([409, 'SOURCE_MOVED']);
    expect(refusal(await put({ idAttribute: 'carLicense', existingPeople: 'keep' }))).toEqual([409, 'SOURCE_MOVED']);
    await admin.ok.post('/v1/identities/scheduled/revoke');
    for (const move of [byUid, { ...byUid, url: ldap.plainUrl }, {}]) {
      expect((await put({ ...move, existingPeople: 'keep' })).status).toBe(200);
      expect(await state('ann')).toBe('ACTIVE');
      expect((await server.logIn('ann', corp)).username).toBe('ann');
      expect(refusal(await server.tryLogin('scheduled', corp))).toEqual([401, 'IDENTITY_REVOKED']);
    }
    await admin.ok.put('/v1/sources/corp', settings({ idAttribute: 'sn', existingPeople: 'suspend' }));
    expect(await state('ann')).toBe('SUSPENDED');
    expect(refusal(await server.tryLogin('ann', corp))).toEqual([409, 'NAME_TAKEN']);
    await put();
    expect((await server.logIn('ann', corp)).username).toBe('ann');
  });

  test('deleting a source suspends its people, until the same directory is put again', async () => {
    const { byCertificate } = await server.logIn('ann', corp);
    expect((await admin.delete('/v1/sources/corp')).status).toBe(204);
    expect(refusal(await byCertificate.get('/v1/whoami'))).toEqual([403, 'IDENTITY_SUSPENDED']);
    expect(refusal(await server.tryLogin('ann', corp))).toEqual([400, 'SOURCE_NOT_FOUND']);
    await put();
    expect(await state('ann')).toBe('ACTIVE');
  });

  test('the bind password is in no reply, row or log line', async () => {
    const everything = [JSON.stringify(await admin.ok.get('/v1/sources')), await dump(server), logged.join()].join();
    expect(everything).toContain('cn=reader');
    for (const name of ['reader', 'ann']) expect(everything).not.toContain(passwordOf(name));
  });

  test('after 7 days without a vouch a person is suspended and on the CRL, until the source vouches again', async () => {
    const { serial } = await server.logIn('ann', { ...corp, ttlSeconds: 168 * 3600 });
    const onCrl = async () =>
      (await server.http.get('/pki/crls.pem')).body
        .split(/-----[^-]+-----/)
        .some((der) => Buffer.from(der, 'base64').includes(Buffer.from(serial, 'hex')));
    const stored = (name) => server.core.replica.entities.identityNamed(name);
    const ops = await server.identity('ops', { role: 'super_admin' });
    await put({ autoApprove: false });
    await ldap.addUser('waiter');
    await sync();
    server.advance(6 * DAY);
    await server.logIn('off', corp);
    server.advance(DAY + 2 * 3_600_000);
    expect((await ops.ok.get('/v1/identities/ann')).state).toBe('SUSPENDED');
    await server.runJob('suspend people whom no source vouches for');
    await server.runJob('delete identities that waited too long');
    expect([stored('ann').holds, stored('off').state, stored('waiter'), await onCrl()]).toEqual([
      ['source'],
      'ACTIVE',
      undefined,
      true,
    ]);
    await ops.ok.post('/v1/sources/corp/sync');
    expect([stored('ann').state, stored('waiter').state, await onCrl()]).toEqual(['ACTIVE', 'PENDING_APPROVAL', false]);
  });
});
