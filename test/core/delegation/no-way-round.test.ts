import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { attachStatements } from '../../support/documents.js';
import { sharedServer } from '../../support/shared-server.js';
import {
  GROUPS,
  hostNameOf,
  IDENTITIES,
  modelOf,
  restrictions,
  steps,
  VOLUME_GROUPS,
  VOLUMES,
} from './restriction-model.js';

// A caller with random scopes and Denies makes random calls. After each, the state must show nothing that the model
// forbids, and in the end every list must show exactly what the model allows. Saving and attaching documents is left
// out, and so is acting with another's credential: the threat model says that these reach any data, and are audited.

const SEED = Number(process.env.CERTGATE_SEED ?? 1);
const RUNS = Number(process.env.CERTGATE_RUNS ?? 40);
const KEYS = '/admin/api/iam/access-keys';

const server = sharedServer();
const roleActions = {};
const succeeded = new Set();
let runs = 0;

beforeAll(async () => {
  const { actions } = await server.admin.ok.get('/v1/roles/super_admin');
  const wide = actions.filter((action) => /^(iam|storage|authz):/.test(action) && !/Source|Role|TokenKey/.test(action));
  await server.admin.ok.post('/v1/roles', { name: 'wide', actions: wide });
  for (const role of (await server.admin.ok.get('/v1/roles')).items) roleActions[role.name] = role.actions;
});

async function setUp(named, { role, scopes, apiDenies, dataDenies, selfDenies }) {
  const admin = server.admin.ok;
  for (const name of named(VOLUME_GROUPS)) await admin.post('/v1/volume-groups', { name });
  for (const [name, volumeGroup] of Object.entries(named(VOLUMES)))
    await admin.post('/v1/volumes', { name, volumeGroup });
  for (const name of named(GROUPS)) await admin.post('/v1/groups', { name });
  for (const [name, group] of Object.entries(named(IDENTITIES))) {
    await admin.post('/v1/identities', { name, dnsNames: [hostNameOf(name)] });
    await admin.post(`/v1/identities/${name}/approve`);
    await admin.put(`/v1/groups/${group}/members/${name}`);
  }
  const caller = await server.identity(named('caller#'), { role });
  for (const [subject, target] of named([
    [{ identity: 'caller#' }, 'scratch#'],
    [{ group: 'mixed#' }, 'team#'],
    [{ identity: 'other#' }, 'finance#'],
  ])) {
    await admin.post('/v1/access-policies', { subject, scope: 'volumegroup', target, permissions: ['read'] });
  }
  const documents = named({ 'scope#': scopes, 'api#': apiDenies, 'data#': dataDenies, 'self#': selfDenies });
  for (const [name, statements] of Object.entries(documents)) {
    if (statements.length > 0) await attachStatements(server.admin, { username: caller.name }, statements, name);
  }
  return { caller, ...modelOf(roleActions[role], Object.values(documents).flat()) };
}

/** What exists of this run, read from the node's memory and named as policies name it. */
async function snapshot({ ofThisRun, since }) {
  const { entities } = server.core.replica;
  const mine = (table) => [...table.values()].filter(({ name }) => ofThisRun.test(name));
  const groupName = (id) => entities.volumeGroups.get(id).name;
  const volumes = mine(entities.volumes).map((one) => ({
    ...one,
    group: groupName(one.volumeGroupId),
    resource: `volume:${groupName(one.volumeGroupId)}/${one.name}`,
  }));
  const identities = mine(entities.identities).map((one) => ({
    ...one,
    groups: entities.groupNames(one.groupIds),
    resource: `identity:${one.name}`,
  }));
  const grants = [...entities.grants.values()]
    .filter(({ id }) => !since.has(id))
    .map((grant) => {
      const { targetId, subjectId, subjectType, scope } = grant;
      const subject = `${subjectType}:${(entities.identities.get(subjectId) ?? entities.groups.get(subjectId)).name}`;
      const members = identities.filter(({ groupIds }) => groupIds.includes(subjectId)).map(({ resource }) => resource);
      const reached = volumes.filter(({ id, volumeGroupId }) => [null, id, volumeGroupId].includes(targetId));
      const target = {
        system: () => '*',
        volumegroup: () => `volumegroup:${groupName(targetId)}`,
        volume: () => reached[0].resource,
      }[scope]();
      return { ...grant, subject, members, reached, target };
    });
  const keys = (await server.admin.ok.get(`${KEYS}?limit=1000`)).items.filter(({ username }) =>
    ofThisRun.test(username),
  );
  return {
    volumes,
    identities,
    grants,
    keys,
    groups: mine(entities.groups),
    volumeGroups: mine(entities.volumeGroups),
  };
}

function perform(caller, step, { grants }) {
  const grant = () => `/v1/access-policies/${grants[step.pick % grants.length]?.id}`;
  const membership = `/v1/groups/${step.group}/members/${step.identity}`;
  const createVolume = () => caller.post('/v1/volumes', { name: step.volume, volumeGroup: step.volumeGroup });
  const deleteVolume = () => caller.delete(`/v1/volumes/${step.volume}`);
  return {
    grant: () => caller.post('/v1/access-policies', { subject: step.subject, ...step.place, permissions: ['read'] }),
    widenGrant: () => caller.patch(grant(), { permissions: ['read', 'write'] }),
    deleteGrant: () => caller.delete(grant()),
    move: () => caller.patch(`/v1/volumes/${step.volume}`, { volumeGroup: step.volumeGroup }),
    deleteVolume,
    createVolume,
    makeAgain: () => deleteVolume().then(createVolume),
    createIdentity: () => caller.post('/v1/identities', { name: step.name, dnsNames: step.dnsNames }),
    setHostNames: () => caller.patch(`/v1/identities/${step.identity}`, { dnsNames: step.dnsNames }),
    suspend: () => caller.post(`/v1/identities/${step.identity}/suspend`),
    join: () => caller.put(membership),
    leave: () => caller.delete(membership),
    deleteGroup: () => caller.delete(`/v1/groups/${step.group}`),
    makeKey: () => caller.post(KEYS, { username: step.identity }),
    makeOwnKey: () => caller.post(KEYS, { username: caller.name }),
    detach: () => caller.post('/admin/api/iam/detach-user-policy', { username: caller.name, policyName: step.policy }),
  }[step.kind]();
}

const byId = (records, id) => records.find((record) => record.id === id);
const notIn = (list, other = []) => list.filter((item) => !other.includes(item));

/** Storage knows a volume by its name alone, so what was denied where it first lay must stay so wherever it comes to lie. */
async function* breachesOnData({ caller, denied, allowed }, first, now) {
  for (const { name, id } of now.volumes) {
    const home = first.volumes.find((volume) => volume.name === name);
    const reads = async () =>
      (await caller.ok.post('/v1/access/check', { self: true, volume: name, permission: 'read' })).allowed;
    if (denied('volume:Read', home.resource) && (await reads())) yield `reads ${home.resource}, which it was denied`;
    const opened = now.grants.some((grant) => !byId(first.grants, grant.id) && byId(grant.reached, id));
    if (opened && denied('iam:CreateAccessPolicy', home.resource)) yield `opened ${home.resource}, which it was denied`;
    const inScope = ['iam:CreateAccessPolicy', 'storage:MoveVolume'].some((action) => allowed(action, home.resource));
    if (opened && !inScope) yield `opened ${home.resource}, which lay outside its scope`;
  }
}

function* breachesOnGrants({ denied }, before, after) {
  function* judge(action, { target, subject, members, reached }) {
    const touched = [target, subject, ...members, ...reached.map(({ resource }) => resource)];
    for (const resource of touched) if (denied(action, resource)) yield `did ${action} to ${resource}`;
  }
  for (const grant of after.grants) {
    const gained = notIn(grant.permissions, byId(before.grants, grant.id)?.permissions);
    if (gained.length > 0) yield* judge('iam:CreateAccessPolicy', grant);
  }
  for (const grant of before.grants.filter(({ id }) => !byId(after.grants, id))) {
    const wentWithItsVolume = grant.scope === 'volume' && !byId(after.volumes, grant.targetId);
    if (!wentWithItsVolume) yield* judge('iam:DeleteAccessPolicy', grant);
  }
}

function* breachesOnIdentities({ caller, denied, allowed }, before, after) {
  for (const now of after.identities) {
    const was = byId(before.identities, now.id);
    const { resource } = now;
    if (!was && !allowed('iam:CreateIdentity', resource)) yield `created ${resource}`;
    if (was && was.state !== now.state && !allowed('iam:SuspendIdentity', resource)) yield `suspended ${resource}`;
    if (notIn(was?.policyIds ?? [], now.policyIds).length > 0) yield `lifted a Deny from ${resource}`;
    for (const [action, groups] of [
      ['iam:AddGroupMember', notIn(now.groups, was?.groups)],
      ['iam:RemoveGroupMember', notIn(was?.groups ?? [], now.groups)],
    ]) {
      for (const group of groups)
        if (denied(action, resource) || denied(action, `group:${group}`))
          yield `did ${action} to ${resource} in ${group}`;
    }
    for (const hostName of notIn(now.dnsNames, was?.dnsNames)) {
      for (const holder of before.identities.filter(({ dnsNames }) => dnsNames.includes(hostName))) {
        if (!allowed('iam:UpdateIdentity', holder.resource)) yield `took the host name of ${holder.resource}`;
      }
    }
  }
  for (const { username } of after.keys.slice(before.keys.length)) {
    const may =
      username === caller.name
        ? !denied('self:ManageAccessKeys', '*')
        : allowed('iam:CreateAccessKey', `identity:${username}`);
    if (!may) yield `made a key for ${username}`;
  }
}

/** Reads in small pages, and keeps the text of each cursor. A list that is refused shows nothing. */
async function readAll(caller, path, limit) {
  const found = { items: [], cursors: [] };
  for (let cursor = ''; cursor !== null; ) {
    const { status, body } = await caller.get(
      `${path}${path.includes('?') ? '&' : '?'}limit=${limit}${cursor && `&cursor=${cursor}`}`,
    );
    if (status === 403) return { ...found, refused: true };
    expect(status, path).toBe(200);
    found.items.push(...body.items);
    cursor = body.nextCursor;
    if (cursor) found.cursors.push(Buffer.from(cursor, 'base64url').toString());
  }
  return found;
}

async function expectListsToMatch({ caller, denied, allowed }, run, world) {
  const barred = (resource, ...actions) => actions.some((action) => denied(action, resource));
  const listed = (list, get) => (resource) => allowed(list, resource) && !denied(get, resource);
  const seesVolume = listed('storage:ListVolumes', 'storage:GetVolume');
  const seesIdentity = listed('iam:ListIdentities', 'iam:GetIdentity');
  const expectList = async (path, records, isVisible, limit = 2) => {
    const { items, cursors } = await readAll(caller, path, limit);
    const shown = items.filter(({ id }) => byId(records, id));
    expect(shown.map(({ id }) => id).sort(), `the list ${path}`).toEqual(
      records
        .filter(isVisible)
        .map(({ id }) => id)
        .sort(),
    );
    const leaked = records.filter(
      (record) => !isVisible(record) && cursors.some((cursor) => cursor.includes(record.id)),
    );
    expect(leaked, `the cursors of ${path}`).toEqual([]);
    return shown;
  };

  const search = `search=${run.mark}`;
  await expectList(`/v1/volumes?${search}`, world.volumes, ({ resource }) => seesVolume(resource));
  await expectList(`/v1/identities?${search}`, world.identities, ({ resource }) => seesIdentity(resource));
  await expectList(
    '/v1/access-policies',
    world.grants,
    ({ target, subject }) =>
      listed('iam:ListAccessPolicies', 'iam:GetAccessPolicy')(target) &&
      !barred(subject, 'iam:ListAccessPolicies', 'iam:GetAccessPolicy'),
    100,
  );
  const volumeGroups = await expectList(`/v1/volume-groups?${search}`, world.volumeGroups, ({ name }) =>
    listed('storage:ListVolumeGroups', 'storage:GetVolumeGroup')(`volumegroup:${name}`),
  );
  for (const { name, volumeCount } of volumeGroups) {
    const visible = world.volumes.filter(({ group, resource }) => group === name && seesVolume(resource));
    expect(volumeCount, `the count of ${name}`).toBe(visible.length);
  }
  const groups = await expectList(`/v1/groups?${search}`, world.groups, ({ name }) =>
    listed('iam:ListGroups', 'iam:GetGroup')(`group:${name}`),
  );
  for (const { name, memberCount } of groups) {
    const visible = world.identities.filter((one) => one.groups.includes(name) && seesIdentity(one.resource));
    expect(memberCount, `the count of ${name}`).toBe(visible.length);
    expect((await caller.ok.get(`/v1/groups/${name}`)).members).toEqual(visible.map((one) => one.name).sort());
  }

  for (const { name, resource } of world.identities.filter(({ name }) => name !== caller.name)) {
    const mayAsk = (volume) =>
      allowed('authz:ReviewAccess', volume.resource) && !denied('authz:ReviewAccess', resource);
    const reviewed = async (who) =>
      (await readAll(who, `/v1/identities/${name}/access`, 1000)).items
        .map(({ volume }) => volume)
        .filter((volume) => run.ofThisRun.test(volume));
    const visible = (await reviewed(server.admin)).filter((volume) =>
      mayAsk(world.volumes.find((one) => one.name === volume)),
    );
    expect(await reviewed(caller), `the review of ${name}`).toEqual(visible);
    const volume = world.volumes[name.length % world.volumes.length];
    if (!volume) continue;
    const { status } = await caller.post('/v1/access/explain', {
      identity: name,
      volume: volume.name,
      permission: 'read',
    });
    expect(status, `the explanation of ${resource} on ${volume.resource}`).toBe(mayAsk(volume) ? 200 : 403);
  }
}

test('no sequence of calls lets a caller do or read what it was denied', { timeout: 600_000 }, async () => {
  const property = fc.asyncProperty(restrictions, steps, async (given, sequence) => {
    const mark = `0r${++runs}x`;
    const named = (value) => JSON.parse(JSON.stringify(value).replaceAll('#', mark));
    const since = new Set([...server.core.replica.entities.grants.values()].map(({ id }) => id));
    const run = { mark, since, ofThisRun: new RegExp(mark) };
    const model = await setUp(named, given);
    const first = await snapshot(run);
    let before = first;
    for (const step of named(sequence)) {
      const { status } = await perform(model.caller, step, before);
      expect(status, JSON.stringify(step)).toBeLessThan(500);
      if (status < 300) succeeded.add(step.kind);
      const after = await snapshot(run);
      const breaches = [...breachesOnGrants(model, before, after), ...breachesOnIdentities(model, before, after)];
      if (status < 300) for await (const breach of breachesOnData(model, first, after)) breaches.push(breach);
      expect(breaches, `after ${JSON.stringify(step)}`).toEqual([]);
      before = after;
    }
    await expectListsToMatch(model, run, before);
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  // A product that refused every call would have no breach either.
  expect([...succeeded].sort()).toEqual([
    'createIdentity',
    'createVolume',
    'deleteGrant',
    'deleteGroup',
    'deleteVolume',
    'grant',
    'join',
    'leave',
    'makeAgain',
    'makeKey',
    'makeOwnKey',
    'move',
    'setHostNames',
    'suspend',
    'widenGrant',
  ]);
});
