import { beforeAll, expect, test } from 'vitest';
import { attachStatements } from '../../support/documents.js';
import { sharedServer } from '../../support/shared-server.js';

const server = sharedServer();

beforeAll(async () => {
  for (const name of ['open', 'closed']) await server.admin.ok.post('/v1/volume-groups', { name });
  for (const name of ['b', 'c', 'a']) await server.admin.ok.post('/v1/volumes', { name, volumeGroup: 'open' });
  await server.admin.ok.post('/v1/volumes', { name: 'd', volumeGroup: 'closed' });
});

test.each([
  ['name', 'abcd'],
  ['-name', 'dcba'],
  ['createdAt', 'bcad'],
  ['-createdAt', 'dacb'],
])('pages through a list sorted by %s', async (sort, expected) => {
  let names = '';
  for (let next = {}; next; ) {
    const page = await server.admin.ok.get(`/v1/volumes?${new URLSearchParams({ sort, limit: 1, ...next })}`);
    names += page.items[0].name;
    next = page.nextCursor && { cursor: page.nextCursor };
  }
  expect(names).toBe(expected);
});

test('refuses an unknown order, and the cursor of another', async () => {
  const { nextCursor } = await server.admin.ok.get('/v1/volumes?limit=1');
  expect((await server.admin.get('/v1/volumes?sort=labels')).status).toBe(400);
  expect((await server.admin.get(`/v1/volumes?sort=createdAt&cursor=${nextCursor}`)).status).toBe(400);
});

test('a total is given on request, and counts only what matches and may be seen', async () => {
  const lead = await server.identity('lead');
  const statement = { Effect: 'Allow', Action: 'storage:ListVolumes', Resource: 'volume:open/*' };
  await attachStatements(server.admin, { username: 'lead' }, [statement]);
  const total = async (caller, path) => (await caller.ok.get(path)).total;
  expect(await total(server.admin, '/v1/volumes?limit=1')).toBeUndefined();
  expect(await total(server.admin, '/v1/volumes?limit=1&total=true')).toBe(4);
  expect(await total(server.admin, '/v1/volumes?volumeGroup=closed&total=true')).toBe(1);
  expect(await total(server.admin, '/v1/volume-groups?limit=1&total=true')).toBe(2);
  expect(await total(lead, '/v1/volumes?limit=1&total=true')).toBe(3);
});
