import fc from 'fast-check';
import { expect, test } from 'vitest';
import { outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { grantKey, singleCalls } from './single-calls.js';

const server = sharedServer();

// Each name begins with %, which stands for a prefix. So one case runs twice on one node, once for each way.
const named = (prefix, value) => JSON.parse(JSON.stringify(value).replaceAll('%', prefix));
const statement = (Effect, Action, Resource = '*') => ({ Effect, Action, Resource });
const READ_ALL = statement('Allow', ['iam:Get*', 'iam:List*', 'storage:Get*', 'storage:List*']);
const MANAGE_ALL = statement('Allow', ['iam:*', 'storage:*']);

const POWERS = [
  [MANAGE_ALL],
  [MANAGE_ALL, statement('Deny', 'iam:AddGroupMember', 'identity:%i1')],
  [MANAGE_ALL, statement('Deny', 'iam:CreateAccessPolicy', 'volume:*/%v1')],
  [MANAGE_ALL, statement('Deny', 'iam:CreateAccessPolicy', 'identity:%i0')],
  [MANAGE_ALL, statement('Deny', 'iam:AttachPolicy', 'identity:%i2')],
  [MANAGE_ALL, statement('Deny', ['storage:MoveVolume', 'iam:DeleteGroup'])],
  [
    READ_ALL,
    statement(
      'Allow',
      ['iam:*', 'storage:*'],
      ['volume:%g0/*', 'volumegroup:*', 'identity:*', 'group:*', 'policy:*', 'role:*'],
    ),
  ],
];

const DOCUMENTS = [
  statement('Allow', 'volume:Read', 'volume:%g0/*'),
  statement('Deny', 'volume:Write', 'volume:*'),
  statement('Allow', 'iam:ListGroups'),
  statement('Deny', 'iam:CreateAccessPolicy'),
].map((one) => ({ Statement: [one] }));

const one = (...values) => fc.constantFrom(...values);
const often = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: rare, weight: 1 });
const labels = one({}, { site: 'a' }, { site: 'b', rack: '1' });
const some = (names, fields) =>
  fc
    .tuple(...names.map((name) => fc.option(fc.record({ name: one(name), ...fields }), { freq: 5 })))
    .map((items) => items.filter(Boolean));
const policies = fc.subarray(['%p0', '%p1']);

const configs = fc.record({
  roles: some(['%r0'], { actions: often(one([], ['iam:ListGroups']), one(['audit:Verify'])) }),
  policies: some(['%p0', '%p1'], { document: one(...DOCUMENTS) }),
  volumeGroups: some(['%g0', '%g1'], { labels }),
  volumes: some(['%v0', '%v1', '%v2'], { volumeGroup: one('%g0', '%g0', '%g1'), labels }),
  identities: some(['%i0', '%i1', '%i2'], {
    role: often(one('member', '%r0'), one('super_admin')),
    attributes: labels,
    policies,
  }),
  groups: some(['%t0', '%t1'], { members: often(fc.subarray(['%i0', '%i1', '%i2']), one(['%caller'])), policies }),
  accessPolicies: fc.uniqueArray(
    fc
      .tuple(
        one({ identity: '%i0' }, { identity: '%i1' }, { group: '%t0' }, { group: '%t1' }),
        one(['volume', '%v0'], ['volume', '%v1'], ['volumegroup', '%g0'], ['volumegroup', '%g1']),
        one(['read'], ['read', 'write']),
      )
      .map(([subject, [scope, target], permissions]) => ({ subject, scope, target, permissions })),
    { selector: grantKey, maxLength: 4 },
  ),
});

/** Without the references to what it does not list. */
function whole(config) {
  const names = new Set(['member', 'super_admin', '%caller']);
  const note = (items) => items.filter(({ name }) => names.add(name));
  const known = (list) => list.filter((name) => names.has(name));
  return {
    roles: note(config.roles),
    policies: note(config.policies),
    volumeGroups: note(config.volumeGroups),
    volumes: note(config.volumes.filter(({ volumeGroup }) => names.has(volumeGroup))),
    identities: note(
      config.identities.map((it) => ({ ...it, role: known([it.role])[0] ?? 'member', policies: known(it.policies) })),
    ),
    groups: note(config.groups.map((it) => ({ ...it, members: known(it.members), policies: known(it.policies) }))),
    accessPolicies: config.accessPolicies.filter(
      ({ subject, target }) => names.has(target) && names.has(subject.identity ?? subject.group),
    ),
  };
}

async function setUp(prefix, powers, before) {
  const caller = await server.identity(`${prefix}caller`, { role: powers ? 'member' : 'super_admin' });
  const own = powers && {
    policies: [{ name: '%powers', document: { Statement: powers } }],
    identities: [{ name: '%caller', policies: ['%powers'] }],
  };
  if (own) await server.admin.ok.post('/v1/apply', { config: named(prefix, own) });
  await server.admin.ok.post('/v1/apply', { config: named(prefix, { name: '%', ...before }) });
  return caller;
}

/** From the records, and so independent of export. */
function stateOf(prefix) {
  const { entities } = server.core.replica;
  const tables = ['roles', 'policies', 'volumeGroups', 'volumes', 'identities', 'groups', 'grants'];
  const records = tables.flatMap((table) => [...entities[table].values()]);
  const names = new Map(records.map(({ id, name }) => [id, name ?? 'grant']));
  const shown = (key, value) => {
    if (/At$|^roleSetByHand$/.test(key)) return undefined;
    if (Array.isArray(value) && key.endsWith('Ids')) return value.map((id) => names.get(id)).sort();
    if (key === 'labels' || key === 'attributes') return Object.entries(value).sort();
    return /^[\da-f-]{36}$/.test(value) ? names.get(value) : value;
  };
  const lines = records.map((record) => JSON.stringify(record, shown));
  return lines
    .filter((line) => line.includes(prefix))
    .map((line) => line.replaceAll(prefix, '%'))
    .sort();
}

async function bySingleCalls(prefix, { powers, before, after, prune }) {
  const caller = await setUp(prefix, powers, before);
  const { items } = await server.admin.ok.get('/v1/access-policies?limit=1000');
  const idOf = (grant) => items.find((item) => grantKey(item) === grantKey(grant)).id;
  for (const [method, path, body] of singleCalls(named(prefix, before), named(prefix, after), prune, idOf)) {
    const reply = await caller.send(method, path, body);
    if (reply.status >= 400) return outcome(reply);
  }
  return '200';
}

const cases = fc
  .record({
    powers: fc.option(one(...POWERS), { freq: 6 }),
    before: configs.map(whole),
    after: configs,
    ending: one('prune', 'prune', 'keep', 'keep', 'keep', 'loose references'),
  })
  .map(({ after, ending, ...rest }) => ({
    ...rest,
    after: ending === 'loose references' ? after : whole(after),
    prune: ending === 'prune',
  }));

test('apply gives the same state, or the same refusal, as the single calls', { timeout: 240_000 }, async () => {
  const seen = new Set();
  let round = 0;
  const property = fc.asyncProperty(cases, async (given) => {
    const [singly, atOnce] = [`s${++round}x`, `a${round}x`];
    const expected = await bySingleCalls(singly, given);
    const caller = await setUp(atOnce, given.powers, given.before);
    const untouched = stateOf(atOnce);
    const body = { config: named(atOnce, { name: '%', ...given.after }), prune: given.prune };

    expect(await outcome(caller.post('/v1/apply', { ...body, dryRun: true })), 'the dry run').toBe(expected);
    expect(stateOf(atOnce)).toEqual(untouched);
    expect(await outcome(caller.post('/v1/apply', body))).toBe(expected);
    expect(stateOf(atOnce)).toEqual(expected === '200' ? stateOf(singly) : untouched);
    if (expected === '200') expect((await caller.ok.post('/v1/apply', body)).changes, 'a second run').toEqual([]);
    seen.add(expected);
  });
  await fc.assert(property, { seed: 20, numRuns: 60, endOnFailure: true });
  expect([...seen]).toEqual(expect.arrayContaining(['200', '403 EXPLICIT_DENY', '403 ESCALATION', '403 NOT_ALLOWED']));
});
