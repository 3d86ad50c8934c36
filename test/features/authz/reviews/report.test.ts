import { createHash, X509Certificate } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { POLICY_TEMPLATES } from '../../../../src/api/policy-templates.js';
import { DAY_MS } from '../../../../src/api/time.js';
import { UseNotes } from '../../../../src/policy/decide/use-notes.js';
import { ApiError } from '../../../../src/sdk/client/index.js';
import { Copy } from '../../../../src/sdk/guard/copy.js';
import { startGuarded } from '../../../sdk/guard/service.js';
import { adminEnv, certgate } from '../../../support/command.js';
import { attachStatements } from '../../../support/documents.js';
import { unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { serviceFiles } from '../../../support/storage-service.js';
import { aGrant, aGroup, anIdentity, aVolume, aVolumeGroup, reasonFor } from '../../../support/things.js';

const server = sharedServer();

const pathOf = (query) => `/v1/access/report?${new URLSearchParams(query)}`;

/** Less the admin, whose built-in policy puts them in every report. */
async function report(query, caller = server.admin) {
  const page = await caller.ok.get(pathOf(query));
  return { ...page, items: page.items.filter(({ identity }) => identity !== 'admin') };
}

const rowsOf = async (query, caller = server.admin) => (await report(query, caller)).items;

async function inTwoDays(work) {
  server.advance(2 * DAY_MS);
  try {
    return await work();
  } finally {
    server.advance(-2 * DAY_MS);
  }
}

/** A volume group whose grant is to a group of two. */
async function aTeam() {
  const volumeGroup = await aVolumeGroup(server);
  const [volume, group] = [await aVolume(server, volumeGroup), await aGroup(server)];
  const [busy, idle] = [await anIdentity(server), await anIdentity(server)];
  for (const name of [busy, idle]) await server.admin.ok.put(`/v1/groups/${group}/members/${name}`, {});
  const terms = { scope: 'volumegroup', target: volumeGroup, permissions: ['read', 'write'] };
  return { volumeGroup, volume, group, busy, idle, grant: await aGrant(server, { group }, terms) };
}

test('tells the member who uses a grant from the one who does not, and names the idle permissions', async () => {
  const { volumeGroup, volume, group, busy, idle, grant } = await aTeam();
  await inTwoDays(async () => {
    await reasonFor(server, { identity: busy }, volume);
    expect(await reasonFor(server, { identity: idle }, volume, 'delete')).toBe('NO_GRANT');
    const rows = await rowsOf({ volumeGroup, days: 1 });
    const used = rows.find(({ identity }) => identity === busy);
    expect(used).toMatchObject({ id: grant, group, target: volumeGroup, use: 'used', unusedPermissions: ['write'] });
    expect(Date.parse(used.lastUsedAt)).toBeGreaterThan(Date.now() + DAY_MS);
    expect(used.identityLastUsedAt).toBe(used.lastUsedAt);
    expect(await rowsOf({ volumeGroup, days: 1, use: 'unused' })).toMatchObject([
      { identity: idle, lastUsedAt: null, identityLastUsedAt: null, grantLastUsedAt: used.lastUsedAt },
    ]);
  });
});

test('calls nothing unused that has not been watched for the whole period, and an old use does not count', async () => {
  const { volumeGroup, volume, busy } = await aTeam();
  const fresh = await report({ volumeGroup, days: 1 });
  expect(fresh.items.map(({ use }) => use)).toEqual(['tooNew', 'tooNew']);
  expect(Date.now() - Date.parse(fresh.recordedSince)).toBeLessThan(DAY_MS);
  await reasonFor(server, { identity: busy }, volume);
  const [row] = await inTwoDays(() => rowsOf({ volumeGroup, identity: busy, days: 1 }));
  expect(row).toMatchObject({ use: 'unused', lastUsedAt: expect.any(String) });
});

test('a use counts for every grant and document that covers it, and for no other', async () => {
  const { volumeGroup, volume, busy, grant } = await aTeam();
  const on = (target) => aGrant(server, { identity: busy }, { scope: 'volume', target });
  const [own, elsewhere] = [await on(volume), await on(await aVolume(server, volumeGroup))];
  const Condition = { IpAddress: { 'aws:SourceIp': '192.0.2.0/24' } };
  const statement = { Effect: 'Allow', Action: 'volume:Read', Resource: `volume:${volumeGroup}/*`, Condition };
  await attachStatements(server.admin, { username: busy }, [statement], 'from-the-office');
  await reasonFor(server, { identity: busy }, volume);
  const rows = await rowsOf({ volumeGroup, identity: busy });
  expect(Object.fromEntries(rows.map(({ id, use }) => [id, use]))).toEqual({
    [grant]: 'used',
    [own]: 'used',
    'from-the-office': 'used',
    [elsewhere]: 'tooNew',
  });
});

test('a document with a variable is listed only for the members to whom it gives something', async () => {
  const { volumeGroup, group, idle } = await aTeam();
  await server.admin.ok.post('/v1/volumes', { name: idle, volumeGroup });
  const Resource = `volume:${volumeGroup}/\${aws:username}`;
  await attachStatements(server.admin, { groupName: group }, [{ Effect: 'Allow', Action: 'volume:Read', Resource }]);
  const rows = (await rowsOf({ volumeGroup })).filter(({ type }) => type === 'document');
  expect(rows).toMatchObject([{ identity: idle, group, permissions: ['read'] }]);
});

test('pages through suspended members and empty groups, and leaves out the revoked', async () => {
  const { volumeGroup, volume, busy, idle } = await aTeam();
  const [empty, on] = [await aGroup(server), { scope: 'volume', target: volume }];
  for (const subject of [{ group: empty }, { group: empty }, { identity: busy }]) await aGrant(server, subject, on);
  await server.admin.ok.post(`/v1/identities/${busy}/suspend`);
  await server.admin.ok.post(`/v1/identities/${idle}/revoke`);
  const whole = await rowsOf({ volumeGroup });
  const [suspended, nobody] = [
    { identity: busy, state: 'SUSPENDED' },
    { identity: null, group: empty },
  ];
  expect(whole).toMatchObject([suspended, suspended, nobody, nobody]);
  const paged = [];
  for (let next = {}; next; ) {
    const { items, nextCursor } = await report({ volumeGroup, limit: 1, ...next });
    paged.push(...items);
    next = nextCursor && { cursor: nextCursor };
  }
  expect(paged).toEqual(whole);
});

test('a lead sees their own volume group alone, and a Deny hides an identity', async () => {
  const [own, other] = [await aTeam(), await aTeam()];
  await aGrant(server, { identity: own.busy }, { scope: 'volume', target: other.volume });
  await reasonFor(server, { identity: own.busy }, other.volume);
  const username = unique('lead');
  const lead = await server.identity(username);
  expect((await lead.get(pathOf({}))).status).toBe(403);
  await attachStatements(server.admin, { username }, [
    ...POLICY_TEMPLATES['volume-group-lead'].document(own.volumeGroup).Statement,
    { Effect: 'Deny', Action: 'authz:ReviewAccess', Resource: `identity:${own.idle}` },
  ]);
  await reasonFor(server, { identity: own.idle }, own.volume);
  expect(await rowsOf({}, lead)).toMatchObject([
    { identity: own.busy, id: own.grant, identityLastUsedAt: null, grantLastUsedAt: null },
  ]);
  expect((await rowsOf({ volumeGroup: own.volumeGroup }))[0].grantLastUsedAt).toEqual(expect.any(String));
  for (const volumeGroup of [other.volumeGroup, 'none']) expect(await rowsOf({ volumeGroup }, lead)).toEqual([]);
});

test('refuses an unknown volume group, a period of no days and a foreign cursor', async () => {
  expect((await server.admin.get(pathOf({ volumeGroup: 'none' }))).status).toBe(404);
  expect((await server.admin.get(pathOf({ days: 0 }))).status).toBe(400);
  expect((await server.admin.get(pathOf({ cursor: Buffer.from('a\nb\nc').toString('base64url') }))).status).toBe(400);
});

async function usedThroughLocalGuard() {
  const { volumeGroup, volume } = await aTeam();
  const identity = unique('client');
  const client = await server.identity(identity);
  await aGrant(server, { identity }, { scope: 'volume', target: volume });
  const service = await startGuarded(server, { ...(await serviceFiles(server, unique('store'))), mode: 'local' });
  onTestFinished(() => service.guard.close());
  const { socket } = await service.dial(client);
  expect((await service.guard.authorize(socket, volume, 'read')).allowed).toBe(true);
  return { service, use: async () => (await rowsOf({ volumeGroup, identity }))[0].use };
}

test('a guard in local mode reports what it allowed', async () => {
  const { service, use } = await usedThroughLocalGuard();
  expect(await use()).toBe('tooNew');
  await service.stop();
  await expect.poll(use, { timeout: 20_000 }).toBe('used');
});

test('a connection that goes on being used is noted again after each report', async () => {
  const { volume } = await aTeam();
  const identity = unique('client');
  const { cert } = await server.identity(identity);
  await aGrant(server, { identity }, { scope: 'volume', target: volume, permissions: ['read', 'write'] });
  await server.core.replica.current();
  const copy = new Copy();
  copy.replace(server.core.replica.entities);
  copy.setClock(performance.now(), Date.now());
  copy.extendLease(performance.now() + DAY_MS);
  const peer = { hash: createHash('sha256').update(new X509Certificate(cert).raw).digest('hex') };
  for (const round of ['first', 'second']) {
    for (const permission of ['read', 'read', 'write', 'delete'])
      copy.decide(peer, { volume, permission, context: {} });
    const sent = [];
    await copy.uses.drain(10, async (uses) => sent.push(...uses));
    expect(
      sent.map(({ permission }) => permission),
      round,
    ).toEqual(['read', 'write']);
  }
});

test('a guard does not complain of a server that has no route for its report', async () => {
  const { service } = await usedThroughLocalGuard();
  const noRoute = new ApiError({ status: 404, code: 'NOT_FOUND', detail: 'there is no such route' });
  const sent = vi.spyOn(service.guard.client, 'reportUses').mockRejectedValue(noRoute);
  await service.stop();
  expect(sent).toHaveBeenCalledOnce();
  expect(service.errors).toEqual([]);
});

test('a reported use cannot lie in the future', async () => {
  const { volumeGroup, volume, busy: identity } = await aTeam();
  const uses = [{ identity, volume, permission: 'read', at: Number.MAX_SAFE_INTEGER }];
  await server.admin.ok.post('/v1/feed/uses', { uses });
  const [{ lastUsedAt }] = await rowsOf({ volumeGroup, identity });
  expect(Date.parse(lastUsedAt)).toBeLessThanOrEqual(Date.now());
});

test('notes that could not be delivered are kept, and those that were are not', async () => {
  const notes = new UseNotes();
  for (const identity of ['a', 'b', 'c']) notes.note(identity, 'logs', 'read', 5);
  const failing = vi.fn().mockResolvedValueOnce(undefined).mockRejectedValue(new Error('away'));
  await expect(notes.drain(1, failing)).rejects.toThrow('away');
  const delivered = [];
  await notes.drain(10, async (uses) => delivered.push(...uses));
  expect(delivered.map(({ identity }) => identity)).toEqual(['b', 'c']);
});

test('the command prints CSV, and says since when use is recorded', async () => {
  const { volumeGroup, volume, busy } = await aTeam();
  await reasonFor(server, { identity: busy }, volume);
  const args = ['access', 'report', '--volume-group', volumeGroup, '--csv'];
  const { stdout, stderr } = await certgate(args, { env: adminEnv(server) });
  expect(stdout).toMatch(/^IDENTITY,STATE,GROUP,.*,RECORDED SINCE\n/);
  expect(stdout).toMatch(new RegExp(`^${busy},ACTIVE,.*,used,`, 'm'));
  expect(stdout).toMatch(/^admin,ACTIVE,admin-group,policy AdministratorAccess,/m);
  expect(stderr).toContain('Use has been recorded since');
});
