import { beforeAll, expect, it } from 'vitest';
import { failing, SAVED_FORMS, useServer } from './harness.js';

const world = useServer();
let node;

beforeAll(async () => {
  node = await world.machine('zoë');
  const lines = [
    'volume-group create lab',
    'volume create v1 --volume-group lab',
    'volume create v2 --volume-group lab',
  ];
  for (const line of [...lines, 'group create ops', 'group add ops zoë']) await world.admin.ok(line);
});

async function answer(line, cli = world.admin) {
  const { code, stdout } = await cli(`access check ${line}`);
  return `${code} ${stdout.replace(/ \(.*|\n/g, '')}`;
}
const may = (permission, volume = 'v1') => answer(`--identity zoë --volume ${volume} --permission ${permission}`);

it.each([
  ['--identity zoë --volume v1', '3 denied: NO_GRANT'],
  ['--group ops --volume-group lab', '0 allowed: GRANTED'],
  ['--identity zoë --system', '0 allowed: GRANTED'],
])('grants, lists, changes and revokes with %s', async (parties, onOtherVolume) => {
  const { admin } = world;
  const { id, expiresAt } = await admin.json(`access grant ${parties} --permissions read,write --expires 30d`);
  expect((Date.parse(expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(30, 1);
  expect([await may('write'), await may('delete'), await may('read', 'v2')]).toEqual([
    '0 allowed: GRANTED',
    '3 denied: NO_GRANT',
    onOtherVolume,
  ]);
  expect((await admin.ok(`access list ${parties}`)).stdout).toContain(id);
  await admin.ok(`access update ${id} --permissions read`);
  expect(await admin.json(`access show ${id}`)).toMatchObject({ permissions: ['read'], expiresAt });
  expect((await admin.json(`access update ${id} --no-expires`)).expiresAt).toBeNull();
  await admin.ok(`access revoke ${id}`);
  expect(await may('read')).toBe('3 denied: NO_GRANT');
});

it.each([
  ['grant --identity zoë --permissions read', /say where/],
  ['grant --system --permissions read', /say who/],
  ['grant --identity zoë --volume v1 --system --permissions read', /cannot be used with/],
  ['grant --identity zoë --system --permissions all', /one of read, write, delete/],
  ['check --volume v1 --permission read', /exactly one/],
  ['check --self --identity zoë --volume v1 --permission read', /exactly one/],
])('does not guess at: access %s', async (line, why) => {
  expect(await world.admin(`access ${line}`)).toMatchObject(failing(2, why));
});

it('checks by certificate, serial and self, and tells a refusal from a denial', async () => {
  await world.admin.ok('access grant --identity zoë --volume v1 --permissions write');
  const { credential } = await node.json('whoami');
  const what = '--volume v1 --permission write';
  expect(await answer(`--certificate ${node.saved('cert.pem')} ${what}`)).toBe('0 allowed: GRANTED');
  expect(await answer(`--serial ${credential.id} ${what}`)).toBe('0 allowed: GRANTED');
  expect(await answer(`--self ${what}`, node)).toBe('0 allowed: GRANTED');
  expect(await answer(`--identity admin ${what}`, node)).toBe('4 ');

  await world.admin.ok('storage read-only on');
  expect(await may('write')).toBe('3 denied: READ_ONLY');
  expect(await world.admin.json('storage read-only')).toEqual({ readOnly: true });
  await world.admin.ok('storage read-only off');
});

const checks = ['write', 'delete'].map((permission) => ({ identity: 'zoë', volume: 'v1', permission }));
const lines = checks.map((check) => `${JSON.stringify(check)}\n`).join('');

it.each([
  ['a list', JSON.stringify(checks, null, 2)],
  ["the API's body", JSON.stringify({ checks })],
  ['JSON Lines', lines],
  ['YAML', checks.map(({ permission }) => `- identity: zoë\n  volume: v1\n  permission: ${permission}\n`).join('')],
  ['a list with capitals', JSON.stringify(checks).replace('write', 'Write').replace('delete', 'DELETE')],
  ['JSON Lines in UTF-16', SAVED_FORMS['UTF-16'](lines)],
])('checks a batch given as %s', async (_, content) => {
  const { code, stdout } = await world.admin(`access check --batch ${world.file('checks.json', content)}`);
  expect(code).toBe(3);
  expect(stdout).toMatch(/\nzoë +v1 +write +allowed +GRANTED .*\nzoë +v1 +delete +denied +NO_GRANT/);
});

it.each([
  ['nothing', '[]', /holds no checks/],
  ['a misspelt key', JSON.stringify([checks[0], { ...checks[0], contxt: {} }]), /check 2: .*contxt/],
  ['a broken line', `${lines}{"identity"\n`, /line 3, column 12: not valid JSON/],
  ['Latin-1', Buffer.from(lines, 'latin1'), /line 1: this is not UTF-8/],
])('refuses a batch that holds %s', async (_, content, why) => {
  expect(await world.admin(`access check --batch ${world.file('checks.json', content)}`)).toMatchObject(
    failing(1, why),
  );
});
