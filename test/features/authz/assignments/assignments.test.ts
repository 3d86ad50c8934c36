import { expect, test } from 'vitest';
import { attachStatements } from '../../../support/documents.js';
import { newKey, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aGroup, anIdentity } from '../../../support/things.js';

const server = sharedServer();
const aManager = () => server.identity(unique('manager'), { role: 'identity_manager' });

async function assignments(name, direction = 'received', caller = server.admin) {
  const { items } = await caller.ok.get(`/v1/identities/${name}/assignments?direction=${direction}`);
  return items.map(({ description, givenBy }) => `${description}, by ${givenBy}`).sort();
}

test('a membership is from whoever added it last, and its record goes with it', async () => {
  const [first, second, group, name] = [
    await aManager(),
    await aManager(),
    await aGroup(server),
    await anIdentity(server),
  ];
  const path = `/v1/groups/${group}/members/${name}`;
  await first.ok.put(path);
  expect(await assignments(name)).toEqual([`membership of the group ${group}, by ${first.name}`]);
  await second.ok.delete(path);
  expect(await assignments(first.name, 'given')).toEqual([]);
  await second.ok.put(path);
  expect(await assignments(name)).toEqual([`membership of the group ${group}, by ${second.name}`]);
});

test('a grant is also from whoever widened it, but not from one who only renamed it', async () => {
  const [maker, widener, renamer, name] = [
    await aManager(),
    await aManager(),
    await aManager(),
    await anIdentity(server),
  ];
  const path = `/v1/access-policies/${await aGrant({ admin: maker }, { identity: name })}`;
  await renamer.ok.patch(path, { name: 'renamed' });
  await widener.ok.patch(path, { permissions: ['read', 'write'] });
  expect(await assignments(name)).toEqual(
    [maker, widener].map((one) => `read, write on every volume, by ${one.name}`).sort(),
  );
  await maker.ok.delete(path);
  expect(await assignments(name)).toEqual([]);
});

test("a token's groups are from its maker", async () => {
  const [maker, group, name] = [await aManager(), await aGroup(server), unique()];
  const { token } = await maker.ok.post('/v1/enrollment-tokens', { groups: [group] });
  await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey(name)).csr, token });
  expect(await assignments(name)).toEqual([`membership of the group ${group}, by ${maker.name}`]);
});

test('a former manager no longer sees whom they gave to, and an identity sees who gave to it', async () => {
  const [manager, member] = [await aManager(), await server.identity(unique())];
  await aGrant({ admin: manager }, { identity: member.name });
  await attachStatements(
    manager,
    { username: member.name },
    [{ Effect: 'Deny', Action: 'volume:Delete', Resource: '*' }],
    'careful',
  );
  const given = [`read on every volume, by ${manager.name}`, `the policy document careful, by ${manager.name}`];
  expect(await assignments(manager.name, 'given', manager)).toEqual(given);
  await server.admin.ok.patch(`/v1/identities/${manager.name}`, { role: 'member' });
  expect(await assignments(manager.name, 'given', manager)).toEqual([]);
  expect(await assignments(member.name, 'received', member)).toEqual(given);
});
