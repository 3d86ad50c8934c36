import { expect, test } from 'vitest';
import { outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aVolume, aVolumeGroup } from '../../../support/things.js';

const server = sharedServer();

test.each([
  ['v', '201'],
  ['V', '201'],
  ['v', '409 NAME_TAKEN'],
  ['0a._-', '201'],
  ['x'.repeat(128), '201'],
  ...['x'.repeat(129), '', '.a', '-a', 'a/b', 'a*', 'a b', 'é', 'a\n'].map((name) => [name, '400 INVALID_REQUEST']),
])('the name %j gives %s, for a volume group and for a volume', async (name, expected) => {
  const volumeGroup = await aVolumeGroup(server);
  expect(await outcome(server.admin.post('/v1/volume-groups', { name }))).toBe(expected);
  expect(await outcome(server.admin.post('/v1/volumes', { name, volumeGroup }))).toBe(expected);
});

test('a volume group is deleted only once it is empty, and then takes no volume', async () => {
  const { admin } = server;
  const volumeGroup = await aVolumeGroup(server);
  const name = await aVolume(server, volumeGroup);
  expect((await admin.ok.get(`/v1/volumes?volumeGroup=${volumeGroup}`)).items).toMatchObject([{ name }]);
  expect(await outcome(admin.delete(`/v1/volume-groups/${volumeGroup}`))).toBe('409 VOLUME_GROUP_NOT_EMPTY');
  await admin.ok.delete(`/v1/volumes/${name}`);
  await admin.ok.delete(`/v1/volume-groups/${volumeGroup}`);
  expect(await outcome(admin.post('/v1/volumes', { name, volumeGroup }))).toBe('404 VOLUME_GROUP_NOT_FOUND');
});

test('naming the group that a volume is in already is no move', async () => {
  const manager = await server.identity('manager', { role: 'volume_manager' });
  const volumeGroup = await aVolumeGroup(server);
  const reply = manager.patch(`/v1/volumes/${await aVolume(server, volumeGroup)}`, { volumeGroup, labels: { a: 'b' } });
  expect((await reply).body).toMatchObject({ volumeGroup, labels: { a: 'b' } });
});
