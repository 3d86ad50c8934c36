import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { createKey } from '../../../../src/features/authn/access-keys/keys.js';
import { attachStatements } from '../../../support/documents.js';
import { credentialsWithoutLineage } from '../../../support/lineage.js';
import { newKey, outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { anIdentity, certifiedBy } from '../../../support/things.js';

const server = sharedServer();
const KEYS = '/admin/api/iam/access-keys';
const list = async (query, caller = server.admin) => (await caller.ok.get(`/v1/credentials?${query}`)).items;
const recordedIds = async () => (await sql`select id from lineage`.execute(server.core.db)).rows.map(({ id }) => id);

test('lists every kind with its parent, who obtained it and its last use, newest first', async () => {
  const manager = await server.identity(unique('manager'), { role: 'identity_manager' });
  const machine = await certifiedBy(server, manager, await anIdentity(server));
  const key = await server.later(5, () => machine.ok.post(KEYS, { username: machine.name }));
  const common = {
    identity: machine.name,
    obtainedBy: ['admin', manager.name],
    parentKind: 'certificate',
    parentEnded: false,
    createdAt: expect.any(String),
  };
  expect(await list(`identity=${machine.name}`)).toEqual([
    { ...common, kind: 'accessKey', id: key.accessKeyId, parent: machine.serial, expiresAt: null, lastUsedAt: null },
    {
      ...common,
      kind: 'certificate',
      id: machine.serial,
      parent: manager.serial,
      expiresAt: machine.notAfter,
      lastUsedAt: expect.any(String),
    },
  ]);
  expect(await list(`obtainedBy=${manager.name}&kind=accessKey`)).toMatchObject([{ id: key.accessKeyId }]);
  await server.admin.ok.post(`/v1/certificates/${machine.serial}/revoke`);
  expect(await list(`identity=${machine.name}`)).toMatchObject([
    { id: key.accessKeyId, parent: machine.serial, parentEnded: true },
  ]);
});

describe('shows each caller what it may list', () => {
  test('a member its own', async () => {
    const member = await server.identity(unique());
    expect(await list('', member)).toMatchObject([{ id: member.serial }]);
    expect(await outcome(member.get('/v1/credentials?identity=admin'))).toBe('403 NOT_ALLOWED');
  });

  test('an operator certificates, and no secrets', async () => {
    const operator = await server.identity(unique(), { role: 'operator' });
    expect((await list('identity=admin')).map(({ kind }) => kind).sort()).toEqual(['certificate', 'password']);
    expect((await list('identity=admin', operator)).map(({ kind }) => kind)).toEqual(['certificate']);
  });

  test('a lead those in its scope, in full pages, however many are hidden', async () => {
    const [lead, first] = [await server.identity(unique('lead')), await server.identity(unique('team'))];
    await attachStatements(server.admin, { username: lead.name }, [
      { Effect: 'Allow', Action: 'iam:List*', Resource: 'identity:team-*' },
    ]);
    const [outsider, { csr }] = [await anIdentity(server), await newKey()];
    await Promise.all(
      Array.from({ length: 120 }, () => server.admin.ok.post(`/v1/identities/${outsider}/certificates`, { csr })),
    );
    const second = await server.identity(unique('team'));
    const page = await lead.ok.get('/v1/credentials?limit=2');
    expect(page.items.map(({ identity }) => identity)).toEqual([second.name, first.name]);
    expect(await lead.ok.get(`/v1/credentials?limit=2&cursor=${page.nextCursor}`)).toMatchObject({
      items: [{ identity: lead.name }],
      nextCursor: null,
    });
  });
});

test('an ended credential is forgotten only once nothing descends from it', async () => {
  const { name } = await server.identity(unique());
  const parent = await server.admin.ok.post(KEYS, { username: name });
  const child = await server.withAuthorization(`Token ${parent.token}`).ok.post(KEYS, { username: name });
  const deleteAndPrune = async ({ accessKeyId }) => {
    await server.admin.ok.delete(`${KEYS}/${accessKeyId}`);
    for (let round = 0; round < 2; round++) await server.runJob('forget ended credentials');
    return (await recordedIds()).filter((id) => [parent.accessKeyId, child.accessKeyId].includes(id));
  };
  expect(await deleteAndPrune(parent)).toHaveLength(2);
  expect(await deleteAndPrune(child)).toEqual([]);
});

test('a credential that is made without lineage is noticed, and a reset still ends it', async () => {
  const name = await anIdentity(server);
  const { key } = await server.core.write(SYSTEM, (unit) => {
    const made = createKey(unit, server.core.keyring, unit.entities.identityNamed(name), { description: '' });
    unit.appended.clear();
    return made;
  });
  expect(await credentialsWithoutLineage(server.core)).toEqual([`the accessKey ${key.id}`]);
  expect((await server.admin.ok.post(`/v1/identities/${name}/reset-credentials`)).ended).toMatchObject([
    { id: key.id },
  ]);
});

test('machines without a valid certificate are listed, counted in status and in a metric', async () => {
  const stem = unique('gap');
  const make = (gap) => anIdentity(server, 'ACTIVE', { name: `${stem}-${gap}` });
  const counts = async () => (await server.admin.ok.get('/v1/status')).machinesWithoutCertificate;
  const before = await counts();
  await make('none');
  await certifiedBy(server, server.admin, await make('valid'));
  await certifiedBy(server, server.admin, await make('expired'), { ttlSeconds: 60 });
  await server.admin.ok.post(
    `/v1/certificates/${(await certifiedBy(server, server.admin, await make('revoked'))).serial}/revoke`,
  );

  await server.later(120_000, async () => {
    const listed = async (gap) =>
      (await server.admin.ok.get(`/v1/identities?search=${stem}-&withoutCertificate=${gap}`)).items.map(
        ({ name }) => name,
      );
    for (const gap of ['expired', 'revoked', 'none']) expect(await listed(gap)).toEqual([`${stem}-${gap}`]);
    expect(await listed('any')).toHaveLength(3);
    expect(await counts()).toEqual({ expired: 1, revoked: before.revoked + 1, none: before.none + 1 });
    expect((await server.admin.ok.get('/v1/status')).warnings).toContainEqual(
      expect.objectContaining({ code: 'MACHINE_CERTIFICATES_EXPIRED' }),
    );
    expect(await server.admin.ok.get('/metrics')).toContain(
      'certgate_machines_without_certificate{latest="expired"} 1',
    );
  });
});
