import fc from 'fast-check';
import { expect, it } from 'vitest';
import { influencesIn } from '../../../src/policy/decide/influence.js';
import { checkVolume } from '../../../src/policy/decide/volume-access.js';
import { entitiesOf, NOW, USERS, VOLUMES, worldsUnder } from '../../features/authz/policies/worlds.js';
import { allow, deny } from '../documents/decide.js';

const OPERATORS = ['', 'ForAnyValue:', 'ForAllValues:'].flatMap((set) =>
  ['StringEquals', 'StringNotEquals', 'StringLike'].flatMap((name) => [set + name, `${set}${name}IfExists`]),
);
const READ = [
  ['user.groups', 'g1'],
  ['user.groups', 'g2'],
  ['user.groups', 'g*'],
  ['user.role', 'viewer'],
  ['user.role', 'member'],
  ['user.attr.team', 'prod'],
  ['user.attr.team', 'other'],
];
const CONDITIONS = [
  ...OPERATORS.flatMap((operator) => READ.map(([key, value]) => ({ [operator]: { [key]: value } }))),
  ...['true', 'false'].flatMap((value) => [{ Null: { 'user.groups': value } }, { Null: { 'user.attr.team': value } }]),
];

it.each([
  [
    'a group',
    (entities) => influencesIn(entities).ofGroup('g1'),
    (groupIds) => [{ groupIds: [...groupIds, 'g1'] }, { groupIds }],
  ],
  ['a role', (entities) => influencesIn(entities).ofRole('viewer'), () => [{ role: 'viewer' }, { role: 'member' }]],
  [
    'an attribute',
    (entities) => influencesIn(entities).ofAttribute('team', 'prod'),
    () => [{ attributes: { team: 'prod' } }, { attributes: {} }],
  ],
])('whatever %s does to a decision, its influence says', (_, influenceIn, withAndWithout) => {
  const seen = new Set();
  const agrees = (world) => {
    const entities = entitiesOf(world);
    const influence = influenceIn(entities);
    for (const user of USERS.map((name) => entities.identityNamed(name))) {
      for (const volume of Object.keys(VOLUMES)) {
        const [having, lacking] = withAndWithout(user.groupIds.filter((id) => id !== 'g1')).map(
          (part) =>
            checkVolume(entities, { by: 'name', identity: { ...user, ...part } }, { volume, permission: 'read' }, NOW)
              .allowed,
        );
        if (having === lacking) continue;
        seen.add(having);
        expect(influence[having ? 'gives' : 'takes']).toBe(true);
      }
    }
  };
  fc.assert(fc.property(worldsUnder(CONDITIONS), agrees), { seed: 7, numRuns: 1000 });
  expect(seen.size).toBe(2);
});

it.each([
  ['an Allow for its members', allow({ Condition: { StringEquals: { 'user.groups': 'g' } } }), true, false],
  ['an Allow for all others', allow({ Condition: { StringNotEquals: { 'user.groups': 'g' } } }), false, true],
  ['a Deny for all others', deny({ Condition: { StringNotEquals: { 'user.groups': 'g' } } }), true, false],
  [
    'a row filter for its members',
    allow({ rowFilter: 'a = 1', Condition: { StringLike: { 'user.groups': '?' } } }),
    true,
    true,
  ],
  ['a Deny for another group', deny({ Condition: { StringEquals: { 'user.groups': 'gg' } } }), false, false],
])('a group under %s', (_, statement, gives, takes) => {
  expect(influencesIn(entitiesOf({ policies: { p: [statement] }, groups: { g: [] } })).ofGroup('g')).toEqual({
    gives,
    takes,
  });
});

it('a verdict follows a change of the documents', () => {
  const Condition = { StringEquals: { 'user.groups': 'g' } };
  const entities = entitiesOf({ policies: { p: [allow({ Condition })] }, groups: { g: [] } });
  expect(influencesIn(entities).ofGroup('g').takes).toBe(false);
  entities.policies.put({ id: 'p', name: 'p', document: { Statement: [deny({ Condition })] } });
  expect(influencesIn(entities).ofGroup('g').takes).toBe(true);
});
