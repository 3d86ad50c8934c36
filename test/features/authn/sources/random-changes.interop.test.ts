import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { unique } from '../../../support/server.js';
import { lacksSlapd, passwordOf, startSlapd } from '../../../support/slapd.js';
import { startLoginServer } from '../logins/people.js';

// The model below knows only who is in which group. It states bounds, and does not repeat the product's rule.

/** What each of a site's groups is mapped to, in the order of the mappings. */
const TARGETS = [
  { role: 'member' },
  { role: 'identity_manager' },
  { role: 'usergroup_admin' },
  { group: 'granting' },
  { group: 'denying' },
  { group: 'mixed' },
];
const RANK = ['member', 'usergroup_admin', 'identity_manager'];
const MIXED = 5;
const PEOPLE = 4;

const group = fc.nat(TARGETS.length - 1);
const person = fc.nat(PEOPLE - 1);
const step = (weight, name, fields = {}) => ({ weight, arbitrary: fc.record({ name: fc.constant(name), ...fields }) });
const steps = fc.array(
  fc.oneof(
    step(3, 'join', { group, person }),
    step(2, 'leave', { group, person }),
    step(2, 'rename', { group }),
    step(1, 'empty', { group }),
    step(1, 'delete', { group }),
    step(1, 'move', { group }),
    step(1, 'mistype', { group, directoryIsDown: fc.boolean() }),
    step(2, 'mend', { group }),
    step(4, 'logIn', { person }),
    step(2, 'sync'),
    step(1, 'applyMappings'),
  ),
  { minLength: 12, maxLength: 20 },
);
const memberships = fc.array(fc.uniqueArray(person, { maxLength: 3 }), { minLength: 6, maxLength: 6 });

describe.skipIf(lacksSlapd())('random changes to a directory and its mappings', () => {
  let [server, ldap] = [];
  beforeAll(async () => {
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd()]);
    const allow = { Effect: 'Allow', Action: 'volume:Read', Resource: '*' };
    const deny = { Effect: 'Deny', Action: 'volume:Delete', Resource: '*' };
    for (const [name, statements] of Object.entries({ granting: [allow], denying: [deny], mixed: [allow, deny] })) {
      await server.admin.ok.post('/v1/groups', { name });
      await attachStatements(server.admin, { groupName: name }, statements);
    }
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  /** A directory under a base of its own, and the model of it. Odd groups are posixGroups, and can be empty. */
  async function makeDirectory(initial) {
    const source = unique('run');
    const base = `ou=${source},${ldap.suffix}`;
    await ldap.admin.add(base, { objectClass: 'organizationalUnit', ou: source });
    // The last is in no group, ever.
    const names = Array.from({ length: PEOPLE + 1 }, (_, at) => `${source}-${at}`);
    const userDn = (uid) => `uid=${uid},${base}`;
    for (const uid of names) {
      await ldap.admin.add(userDn(uid), {
        objectClass: 'inetOrgPerson',
        cn: uid,
        sn: uid,
        userPassword: passwordOf(uid),
      });
    }
    const groups = initial.map((members, at) => ({ at, cn: `g${at}`, mapped: `g${at}`, place: 'base', members }));
    const dnOf = ({ cn, place }) =>
      place === 'base' ? `cn=${cn},${base}` : `cn=${source}-${cn},ou=groups,${ldap.suffix}`;
    const listOf = ({ at, members }) =>
      at % 2
        ? { memberUid: members.map((one) => names[one]) }
        : { member: ['cn=placeholder', ...members.map((one) => userDn(names[one]))] };
    const store = (one) => ldap.admin.modify(dnOf(one), 'replace', listOf(one));
    for (const one of groups) {
      const kind =
        one.at % 2 ? { objectClass: 'posixGroup', gidNumber: '1' } : { objectClass: 'groupOfNames', member: base };
      await ldap.admin.add(dnOf(one), kind);
      await store(one);
    }
    return {
      source,
      names,
      groups,
      settings: () =>
        ldap.settings({
          userBaseDn: base,
          groupBaseDn: base,
          autoApprove: true,
          syncIntervalSeconds: 0,
          groupMappings: groups.map(({ at, mapped }) => ({ external: mapped, ...TARGETS[at] })),
        }),
      async change(one, changes) {
        if (one.place === 'deleted') return;
        const from = dnOf(one);
        Object.assign(one, changes);
        if (one.place === 'deleted') await ldap.admin.delete(from);
        else await (changes.members ? store(one) : ldap.admin.rename(from, dnOf(one)));
      },
    };
  }

  const inSight = (one) => one.place === 'base' && one.cn === one.mapped;

  function held(name) {
    const { entities } = server.core.replica;
    const identity = entities.identityNamed(name);
    return identity && { state: identity.state, role: identity.role, groups: entities.groupNames(identity.groupIds) };
  }

  async function run(initial, script) {
    const { source, names, groups, settings, change } = await makeDirectory(initial);
    const put = (changes = {}) => server.admin.put(`/v1/sources/${source}`, { ...settings(), ...changes });
    /** For each person: the groups that they were last shown in, and those that they were in when last in sight. */
    const shown = names.map(() => []);
    const lastKnown = names.map(() => []);
    const highest = names.map(() => 0);

    /** The directory has spoken of a person. */
    function told(who) {
      const member = ({ members }) => members.includes(who);
      shown[who] = groups.filter((one) => inSight(one) && member(one));
      lastKnown[who] = groups.filter((one) => (inSight(one) ? member(one) : lastKnown[who].includes(one)));
      // Whatever a group that is out of sight would say, they may have the role that they had or one that all allow.
      const first = shown[who].find(({ at }) => TARGETS[at].role);
      const possible = groups.filter(
        (one) => TARGETS[one.at].role && (one === first || (!inSight(one) && one.at < first?.at)),
      );
      const rank = (one) => RANK.indexOf(TARGETS[one.at].role);
      highest[who] = first ? Math.min(rank(first), Math.max(highest[who], Math.min(...possible.map(rank)))) : 0;
    }
    function toldOfAll(only = (_name) => true) {
      for (const [who, name] of names.entries()) if (only(name)) told(who);
    }

    function expectNoMoreThanGiven() {
      for (const [who, name] of names.entries()) {
        const now = held(name);
        if (now?.state !== 'ACTIVE') continue;
        expect(RANK.indexOf(now.role), `the role of ${who}`).toBeLessThanOrEqual(highest[who]);
        for (const one of groups.filter(({ at }) => TARGETS[at].group)) {
          const target = TARGETS[one.at].group;
          const has = now.groups.includes(target);
          if (has && target !== 'denying') expect(shown[who], `${who} holds ${target}`).toContain(one);
          if (!has && target !== 'granting') expect(lastKnown[who], `${who} escaped ${target}`).not.toContain(one);
        }
      }
    }

    const anyShowsMembers = () =>
      groups.some(({ at, place, members }) => place === 'base' && (at % 2 === 0 || members.length));

    async function logIn(who) {
      const hadMixed = held(names[who])?.groups.includes('mixed');
      const { status } = await server.tryLogin(names[who], { source });
      told(who);
      const mayBeSuspended = hadMixed && !(inSight(groups[MIXED]) && anyShowsMembers());
      if (!mayBeSuspended) expect(status, `the login of ${who}`).toBe(200);
      // A sync just after a login has nothing to change for that person.
      const { changes } = await server.admin.ok.post(`/v1/sources/${source}/sync`, { dryRun: true });
      expect(changes.filter(({ name }) => name === names[who])).toEqual([]);
    }

    async function remap(one, mapped, directoryIsDown = false) {
      const was = one.mapped;
      one.mapped = mapped;
      const { status } = await put(directoryIsDown ? { url: 'ldap://127.0.0.1:1' } : {});
      expect(status).toBe(directoryIsDown || mapped === was || inSight(one) ? 200 : 400);
      if (status !== 200) one.mapped = was;
      else if (directoryIsDown) {
        expectNoMoreThanGiven();
        expect((await put()).status).toBe(200);
      }
      if (status === 200) toldOfAll(held);
    }

    const ACTIONS = {
      join: (one, { person }) => change(one, { members: [...new Set([...one.members, person])] }),
      leave: (one, { person }) => change(one, { members: one.members.filter((other) => other !== person) }),
      rename: (one) => change(one, { cn: `${one.cn}r` }),
      empty: (one) => change(one, { members: [] }),
      delete: (one) => change(one, { place: 'deleted' }),
      move: (one) => change(one, { place: one.place === 'base' ? 'elsewhere' : 'base' }),
      mistype: (one, { directoryIsDown }) => remap(one, `${one.mapped}x`, directoryIsDown),
      mend: (one) => remap(one, one.cn),
      logIn: (_, { person }) => logIn(person),
      applyMappings: () => server.runJob('suspend people whom no source vouches for'),
      async sync() {
        await server.admin.ok.post(`/v1/sources/${source}/sync`);
        toldOfAll();
        // Nor does a login just after a sync change anything.
        for (const name of names) {
          const { person } = await server.admin.ok.post(`/v1/sources/${source}/test`, { person: name });
          expect(held(name)).toMatchObject({ role: person.role, groups: person.groups });
        }
      },
    };

    expect((await put()).status).toBe(200);
    for (const action of script) {
      await ACTIONS[action.name](groups[action.group], action);
      expectNoMoreThanGiven();
      if (groups.every(inSight) && anyShowsMembers() && action.name === 'sync') {
        for (const [who, name] of names.entries()) {
          const wanted = shown[who].flatMap(({ at }) => TARGETS[at].group ?? []).sort();
          expect(held(name)).toEqual({ state: 'ACTIVE', role: RANK[highest[who]], groups: wanted });
        }
      }
    }
    await logIn(PEOPLE);
  }

  test('give nobody more than the directory last gave, keep logins and syncs agreed, and let bystanders in', async () => {
    await fc.assert(fc.asyncProperty(memberships, steps, run), { seed: 17, numRuns: 25, endOnFailure: true });
  }, 300_000);
});
