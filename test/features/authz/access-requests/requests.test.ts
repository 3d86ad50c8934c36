import { describe, expect, test } from 'vitest';
import { POLICY_TEMPLATES } from '../../../../src/api/policy-templates.js';
import { DAY_MS } from '../../../../src/api/time.js';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificateCredential } from '../../../../src/core/callers/certificate-credential.js';
import { Visibility } from '../../../../src/core/callers/visibility.js';
import { identities } from '../../../../src/core/db/entity-tables.js';
import { listRequests } from '../../../../src/features/authz/access-requests/list.js';
import { useServer } from '../../../cli/harness.js';
import { attachStatements } from '../../../support/documents.js';
import { outcome, unique } from '../../../support/server.js';
import { aVolume, aVolumeGroup, certifiedBy, reasonFor } from '../../../support/things.js';

const world = useServer();
const PATH = '/v1/access-requests';
const TERMS = { scope: 'volume', permissions: ['read'], ttlSeconds: 3600, reason: 'a restore' };

const admin = () => world.server.admin;
const person = (fields = {}) => world.server.identity(unique('person'), { kind: 'service', ...fields });
const manager = () => person({ role: 'identity_manager' });
const asking = (asker, target, more = {}) => asker.post(PATH, { ...TERMS, target, ...more });
const ask = async (asker, target, more = {}) => (await asker.ok.post(PATH, { ...TERMS, target, ...more })).id;
const approving = (caller, id) => caller.post(`${PATH}/${id}/approve`, {});
const stateAfterApproval = async (caller, id) => (await caller.ok.post(`${PATH}/${id}/approve`, {})).state;
const idsSeenBy = async (caller, query = '') => (await caller.ok.get(`${PATH}?${query}`)).items.map(({ id }) => id);
const reads = async ({ name }, volume) => (await reasonFor(world.server, { identity: name }, volume)) === 'GRANTED';

async function leadOf(group, more = []) {
  const lead = await person();
  const { Statement } = POLICY_TEMPLATES['volume-group-lead'].document(group);
  await attachStatements(admin(), { username: lead.name }, [...Statement, ...more]);
  return lead;
}

async function aTeam(requiredApprovals = 1) {
  const group = unique('lab');
  await admin().ok.post('/v1/volume-groups', { name: group, requiredApprovals });
  return { group, volume: await aVolume(world.server, group), lead: await leadOf(group), member: await person() };
}

async function assuming(caller, { name }) {
  const reply = await caller.ok.post('/admin/api/sts/assume-role', { role: name });
  return world.server.withAuthorization(`Bearer ${reply.sessionToken}`);
}

/** As happens, without any write, to a person whose source has not been heard from. */
const vouchedForAMinute = ({ name }) =>
  world.server.core.write(SYSTEM, (unit) => {
    unit.put(identities, { ...unit.entities.identityNamed(name), vouchedUntil: unit.now + 60_000 });
    unit.audit('iam:UpdateIdentity', `identity:${name}`);
  });

describe('a request', () => {
  test.each([
    [{ permissions: ['read', 'write'] }, false],
    [{ expiresAt: null }, false],
    [{ expiresAt: '2999-01-01T00:00:00Z' }, false],
    [{ name: 'renamed', expiresAt: new Date(Date.now() + 1_800_000).toISOString() }, true],
  ])('is named by its grant only until that is widened (%#)', async (patch, stillNamed) => {
    const { volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    const { accessPolicyId } = await lead.ok.post(`${PATH}/${id}/approve`, {});
    const { requestId } = await lead.ok.patch(`/v1/access-policies/${accessPolicyId}`, patch);
    expect(requestId).toBe(stillNamed ? id : undefined);
  });

  test('waits once no source vouches for its identity', async () => {
    const { volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    await vouchedForAMinute(member);
    expect(await world.server.later(61_000, () => outcome(approving(lead, id)))).toBe('409 WRONG_STATE');
  });

  test('gives access from its approval for its time, by a grant that points back to it', async () => {
    const { volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    expect(await reads(member, volume)).toBe(false);
    expect(await idsSeenBy(lead, 'only=decidable')).toEqual([id]);

    const approved = await lead.ok.post(`${PATH}/${id}/approve`, { reason: 'as agreed' });
    expect(approved).toMatchObject({ state: 'APPROVED', decidedBy: lead.name, decisionReason: 'as agreed' });
    const grant = await lead.ok.get(`/v1/access-policies/${approved.accessPolicyId}`);
    expect(grant).toMatchObject({ requestId: id, subject: { identity: member.name }, permissions: ['read'] });
    expect(Date.parse(grant.expiresAt) - Date.parse(approved.decidedAt)).toBe(3_600_000);
    expect(await reads(member, volume)).toBe(true);
    expect(await world.server.later(3_600_001, () => reads(member, volume))).toBe(false);
  });

  test('is answered once, however many answer at the same time', async () => {
    const { volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    const outcomes = await Promise.all([lead, admin(), lead].map((caller) => outcome(approving(caller, id))));
    expect(outcomes.sort()).toEqual(['200', '409 WRONG_STATE', '409 WRONG_STATE']);
    expect((await admin().ok.get(`/v1/access-policies?identity=${member.name}`)).items).toHaveLength(1);
  });

  test('cannot be approved once it is rejected, cancelled or a week old', async () => {
    const { volume, lead, member } = await aTeam();
    const [rejected, cancelled, old] = [
      await ask(member, volume),
      await ask(member, volume),
      await ask(member, volume),
    ];
    await lead.ok.post(`${PATH}/${rejected}/reject`, { reason: 'use the copy' });
    expect(await outcome(lead.post(`${PATH}/${cancelled}/cancel`, {}))).toBe('404 ACCESS_REQUEST_NOT_FOUND');
    await member.ok.post(`${PATH}/${cancelled}/cancel`, {});
    for (const id of [rejected, cancelled]) expect(await outcome(approving(lead, id))).toBe('409 WRONG_STATE');
    await world.server.later(7 * DAY_MS, async () => {
      expect(await outcome(approving(lead, old))).toBe('409 WRONG_STATE');
      expect(await idsSeenBy(member, 'state=EXPIRED')).toEqual([old]);
    });
    expect(await reads(member, volume)).toBe(false);
  });

  test('waits while its identity is suspended, and ends when that is revoked', async () => {
    const { volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    await admin().ok.post(`/v1/identities/${member.name}/suspend`);
    expect(await outcome(approving(lead, id))).toBe('409 WRONG_STATE');
    await admin().ok.post(`/v1/identities/${member.name}/revoke`);
    expect((await lead.ok.get(`${PATH}/${id}`)).state).toBe('CANCELLED');
  });

  test('needs a reason, a target that fits its scope, and at most a year', async () => {
    const { volume, member } = await aTeam();
    for (const bad of [{ reason: ' ' }, { ttlSeconds: 366 * 86_400 }, { scope: 'system' }, { target: null }]) {
      expect(await outcome(asking(member, volume, bad)), JSON.stringify(bad)).toBe('400 INVALID_REQUEST');
    }
  });

  test('is limited to ten that wait and fifty a day, and can be denied', async () => {
    const { volume, member, lead } = await aTeam();
    for (let round = 0; round < 5; round++) {
      const ids = await Promise.all(Array.from({ length: 10 }, () => ask(member, volume)));
      expect((await asking(member, volume)).body.detail).toMatch(/10 requests of yours wait/);
      await Promise.all(ids.map((id) => member.ok.post(`${PATH}/${id}/cancel`, {})));
    }
    expect(await outcome(asking(member, volume))).toBe('429 TOO_MANY_ACCESS_REQUESTS');
    const first = await member.ok.get(`${PATH}?limit=30`);
    const rest = await idsSeenBy(member, `cursor=${first.nextCursor}`);
    expect(new Set([...first.items.map(({ id }) => id), ...rest]).size).toBe(50);

    const deny = { Effect: 'Deny', Action: 'self:RequestAccess', Resource: '*' };
    await attachStatements(admin(), { username: lead.name }, [deny]);
    expect(await outcome(asking(lead, volume))).toBe('403 EXPLICIT_DENY');
  });

  test('tells nothing of volume groups', async () => {
    const { group, member } = await aTeam(2);
    const replyTo = async (target) => {
      const { status, body } = await asking(member, target, { scope: 'volumegroup' });
      return { status, ...body, id: 0, target: 0, createdAt: 0 };
    };
    expect(await replyTo('no-such-group')).toEqual(await replyTo(group));
    const [, unknown] = await idsSeenBy(member);
    expect(await outcome(approving(admin(), unknown))).toBe('409 REQUEST_TARGET_MISSING');
    expect(await outcome(admin().post(`${PATH}/${unknown}/reject`, {}))).toBe('200');
  });
});

describe('an approver', () => {
  test('must be able to make the grant, and sees no other requests', async () => {
    const { group, volume, member } = await aTeam();
    const id = await ask(member, volume);
    const barred = await leadOf(group, [{ Effect: 'Deny', Action: 'iam:*', Resource: `identity:${member.name}` }]);
    for (const other of [await leadOf(await aVolumeGroup(world.server)), await person(), barred]) {
      expect((await approving(other, id)).status).toBe(403);
      expect((await other.post(`${PATH}/${id}/reject`, {})).status).toBe(403);
      expect(await outcome(other.get(`${PATH}/${id}`))).toBe('404 ACCESS_REQUEST_NOT_FOUND');
      expect(await idsSeenBy(other)).toEqual([]);
    }
  });

  test('is judged by where a deleted volume last lay, in the audit log too', async () => {
    const [{ group, volume, lead, member }, barred] = [await aTeam(), await manager()];
    await attachStatements(admin(), { username: barred.name }, [
      { Effect: 'Allow', Action: 'audit:ListRecords', Resource: '*' },
      { Effect: 'Deny', Action: '*', Resource: `volume:${group}/*` },
    ]);
    const id = await ask(member, volume);
    await admin().ok.delete(`/v1/volumes/${volume}`);
    const recordsFor = async (reader) => (await reader.ok.get(`/v1/audit?target=accessrequest:${id}`)).items;
    expect(await recordsFor(admin())).toHaveLength(1);
    expect(await recordsFor(barred)).toEqual([]);
    expect(await idsSeenBy(barred, `identity=${member.name}`)).toEqual([]);
    expect(await outcome(barred.get(`${PATH}/${id}`))).toBe('404 ACCESS_REQUEST_NOT_FOUND');
    expect(await idsSeenBy(lead)).toEqual([id]);
    expect(await outcome(barred.post(`${PATH}/${id}/reject`, {}))).toBe('403 EXPLICIT_DENY');
    expect(await outcome(lead.post(`${PATH}/${id}/reject`, {}))).toBe('200');
  });

  test('has deleted volumes looked up only if it is restricted, and then only those of the requests', async () => {
    const { volume, lead, member } = await aTeam();
    await ask(member, volume);
    for (const name of [volume, await aVolume(world.server)]) await admin().ok.delete(`/v1/volumes/${name}`);
    const { db, replica } = world.server.core;
    async function volumesReadFor({ name, serial }) {
      const read = [];
      const watched = db.withPlugin({
        transformQuery: ({ node }) => node,
        async transformResult({ result }) {
          read.push(...result.rows.filter((row) => row.volumeGroup).map((row) => row.name));
          return result;
        },
      });
      const credential = certificateCredential(replica.entities.certificates.get(serial));
      const caller = { identityId: replica.entities.identityNamed(name).id, credential, address: null };
      const visibility = new Visibility(replica.entities, caller, Date.now());
      const { items } = await listRequests(watched, visibility, { limit: 10, identity: member.name });
      expect(items).toHaveLength(1);
      return read;
    }
    expect(await volumesReadFor(await person({ role: 'super_admin' }))).toEqual([]);
    expect(await volumesReadFor(member)).toEqual([]);
    expect(await volumesReadFor(lead)).toEqual([volume]);
  });

  test('is held to a Deny on the asker, even where the target does not exist', async () => {
    const [member, barred] = [await person(), await manager()];
    const deny = { Effect: 'Deny', Action: 'iam:*', Resource: `identity:${member.name}` };
    await attachStatements(admin(), { username: barred.name }, [deny]);
    const id = await ask(member, 'no-such-group', { scope: 'volumegroup' });
    expect(await outcome(barred.post(`${PATH}/${id}/reject`, {}))).toBe('403 EXPLICIT_DENY');
  });

  test('learns neither the name of an asker whom a Deny hides, nor whether the request still waits', async () => {
    const [asker, barred] = [await person({ role: 'super_admin' }), await manager()];
    const deny = { Effect: 'Deny', Action: 'iam:*', Resource: `identity:${asker.name}` };
    await attachStatements(admin(), { username: barred.name }, [deny]);
    const id = await ask(asker, await aVolume(world.server));
    const { body: whileWaiting } = await approving(barred, id);
    expect(whileWaiting).toMatchObject({ code: 'EXPLICIT_DENY', detail: expect.not.stringContaining(asker.name) });
    await admin().ok.post(`${PATH}/${id}/reject`, {});
    expect((await approving(barred, id)).body).toEqual(whileWaiting);
  });

  test('is held to a Deny on one volume of the group, in a first approval too', async () => {
    const { group, volume, member } = await aTeam(2);
    const lead = await leadOf(group, [{ Effect: 'Deny', Action: 'iam:*', Resource: `volume:${group}/${volume}` }]);
    const id = await ask(member, group, { scope: 'volumegroup' });
    expect(await outcome(approving(lead, id))).toBe('403 EXPLICIT_DENY');
  });

  test('is never the asker: not directly, with a credential obtained for another, or through an assumed role', async () => {
    const { volume, member } = await aTeam();
    const [asker, other] = [await person({ role: 'super_admin' }), await person({ role: 'super_admin' })];
    const own = await ask(asker, volume);
    for (const disguise of [asker, await certifiedBy(world.server, asker, other.name), await assuming(asker, other)]) {
      expect(await outcome(approving(disguise, own))).toBe('403 OWN_REQUEST');
    }
    const asMember = await ask(await assuming(asker, member), volume);
    expect(await outcome(approving(asker, asMember))).toBe('403 OWN_REQUEST');
    expect(await stateAfterApproval(other, own)).toBe('APPROVED');
  });
});

describe('a volume group that demands two approvers', () => {
  test('gives access after the second, and records both as givers', async () => {
    const { group, volume, lead, member } = await aTeam(2);
    const id = await ask(member, volume);
    expect(await stateAfterApproval(lead, id)).toBe('PENDING');
    expect(await outcome(approving(lead, id))).toBe('403 SAME_APPROVER');
    expect(await reads(member, volume)).toBe(false);
    const second = await leadOf(group);
    expect(await stateAfterApproval(second, id)).toBe('APPROVED');
    expect(await reads(member, volume)).toBe(true);
    const { items } = await admin().ok.get(`/v1/identities/${member.name}/assignments?direction=received`);
    expect(items.map(({ givenBy }) => givenBy).sort()).toEqual([lead.name, second.name].sort());
  });

  test('does so for a request for every volume too', async () => {
    const { member } = await aTeam(2);
    expect(await stateAfterApproval(await manager(), await ask(member, null, { scope: 'system' }))).toBe('PENDING');
  });

  test('counts one person once, whichever credentials they use and in whichever order', async () => {
    const { volume, member } = await aTeam(2);
    const [one, a, b] = [await person({ role: 'super_admin' }), await manager(), await manager()];
    const [obtained, asA, asB] = [
      await certifiedBy(world.server, one, a.name),
      await assuming(one, a),
      await assuming(one, b),
    ];
    for (const [first, second] of [
      [one, obtained],
      [obtained, one],
      [asA, one],
      [asA, asB],
      [obtained, asB],
    ]) {
      const id = await ask(member, volume);
      expect(await stateAfterApproval(first, id)).toBe('PENDING');
      expect(await outcome(approving(second, id))).toBe('403 SAME_APPROVER');
    }
  });

  test('drops the approval of someone who has since been suspended or lost the right', async () => {
    const { volume, lead, member } = await aTeam(2);
    const [id, demoted] = [await ask(member, volume), await manager()];
    await stateAfterApproval(lead, id);
    await admin().ok.post(`/v1/identities/${lead.name}/suspend`);
    expect(await stateAfterApproval(demoted, id)).toBe('PENDING');
    await admin().ok.patch(`/v1/identities/${demoted.name}`, { role: 'member' });
    expect(await stateAfterApproval(await manager(), id)).toBe('PENDING');
  });

  test('drops the approval of someone for whom no source vouches any more', async () => {
    const { volume, lead, member } = await aTeam(2);
    const [id, second] = [await ask(member, volume), await manager()];
    await stateAfterApproval(lead, id);
    await vouchedForAMinute(lead);
    expect(await world.server.later(61_000, () => stateAfterApproval(second, id))).toBe('PENDING');
  });

  test.each([
    ['the asker', ({ member }) => `identity:${member.name}`, 'PENDING'],
    ['a volume of the group', ({ group, volume }) => `volume:${group}/${volume}`, 'PENDING'],
    ['a volume that the group may get', ({ group }) => `volume:${group}/secret*`, 'PENDING'],
    ['something else', () => 'volume:elsewhere/*', 'APPROVED'],
  ])('judges the first approval again when its giver is later denied %s', async (_, resourceIn, state) => {
    const team = await aTeam(2);
    const id = await ask(team.member, team.group, { scope: 'volumegroup' });
    await stateAfterApproval(team.lead, id);
    const deny = { Effect: 'Deny', Action: 'iam:*', Resource: resourceIn(team) };
    await attachStatements(admin(), { username: team.lead.name }, [deny]);
    expect(await stateAfterApproval(await manager(), id)).toBe(state);
  });

  test('keeps its demand against anyone but a super_admin', async () => {
    const { group, volume } = await aTeam(2);
    const keeper = await leadOf(group, [{ Effect: 'Allow', Action: 'storage:*', Resource: '*' }]);
    const volumeGroup = await aVolumeGroup(world.server);
    const refused = async (reply) => expect(await outcome(reply)).toBe('403 SUPER_ADMIN_ONLY');
    await refused(keeper.patch(`/v1/volume-groups/${group}`, { requiredApprovals: 1 }));
    await refused(keeper.patch(`/v1/volumes/${volume}`, { volumeGroup }));
    await keeper.ok.delete(`/v1/volumes/${volume}`);
    await refused(keeper.post('/v1/volumes', { name: volume, volumeGroup }));
    await refused(keeper.delete(`/v1/volume-groups/${group}`));
    expect((await keeper.ok.patch(`/v1/volume-groups/${group}`, { labels: { a: 'b' } })).requiredApprovals).toBe(2);
  });

  test('still demands two of a request that waited while it did', async () => {
    const { group, volume, lead, member } = await aTeam();
    const id = await ask(member, volume);
    for (const requiredApprovals of [2, 1]) await admin().ok.patch(`/v1/volume-groups/${group}`, { requiredApprovals });
    expect(await stateAfterApproval(lead, id)).toBe('PENDING');
    expect(await stateAfterApproval(lead, await ask(member, volume))).toBe('APPROVED');
  });
});

test('the commands ask, list, approve, reject and cancel', async () => {
  const { group, volume } = await aTeam();
  const member = await world.machine('asker');
  const create = () =>
    member.json(`access-request create --volume ${volume} --permissions read,write --for 8h --reason why`);
  const [first, second, third] = [await create(), await create(), await create()];
  const terms = `read and write on the volume ${volume} for 8 hours`;
  expect((await world.admin.ok('access-request list --decidable --identity asker')).stdout).toContain(terms);
  expect((await world.admin.ok(`access-request approve ${first.id}`)).stdout).toContain(`asker now has ${terms}`);
  await world.admin.ok(`volume-group update ${group} --required-approvals 2`);
  expect((await world.admin.ok(`access-request approve ${second.id}`)).stdout).toContain('a second approver');
  await world.admin.ok(`access-request reject ${second.id} --reason no`);
  expect(await member.json(`access-request show ${second.id}`)).toMatchObject({
    state: 'REJECTED',
    decisionReason: 'no',
  });
  expect((await member.json(`access-request cancel ${third.id}`)).state).toBe('CANCELLED');
});
