import { describe, expect, test } from 'vitest';
import { allItems } from '../../../../src/api/requests.js';
import { outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGroup, anIdentity } from '../../../support/things.js';

const server = sharedServer();
const create = (name) => server.admin.post('/v1/identities', { name });

describe('names', () => {
  test.each([
    'a',
    'x'.repeat(64),
    '𠮷'.repeat(64),
    'admin, John',
    "O'Brien + sons",
    'svc:backup@site_1.example',
    'Ångström',
    'हिन्दी',
    'مخزن',
    '.hidden',
    '__proto__',
  ])('%s is known by its certificate, whole', async (name) => {
    const caller = await server.identity(name);
    expect((await caller.ok.get('/v1/whoami')).name).toBe(name);
  });

  test.each([
    ['', '1 to 64'],
    ['x'.repeat(65), '1 to 64'],
    [' a', 'space'],
    ['a ', 'space'],
    ['.', 'dots'],
    ['...', 'dots'],
    ['a/b', '"/"'],
    ['a*', '"*"'],
    ['a?', '"?"'],
    ['a=b', '"="'],
    ['a\nb', 'U+000A'],
    ['a\u00a0b', 'U+00A0'],
    ['a\u202eb', 'U+202E'],
    ['ad\u200dmin', 'U+200D'],
    ['admin\u3164', 'U+3164'],
    ['admin\ufe0f', 'U+FE0F'],
    ['\u0301a', 'combining'],
  ])('%j is refused for an identity and for a group, naming %s', async (name, cause) => {
    for (const path of ['/v1/identities', '/v1/groups']) {
      const { body } = await server.admin.post(path, { name });
      expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(cause) });
    }
  });

  test.each([
    ['Alice', 'aLICE'],
    ['caf\u00e9', 'CAFE\u0301'],
    ['straße', 'STRASSE'],
    ['οδος', 'ΟΔΟΣ'],
    ['kelvin', '\u212Aelvin'],
  ])('%s and %s are one', async (first, second) => {
    await create(first);
    expect(await outcome(create(second))).toBe('409 NAME_TAKEN');
    expect((await server.admin.ok.get(`/v1/identities/${encodeURIComponent(second)}`)).name).toBe(first);
  });

  test('are kept in NFC', async () => {
    expect((await create('Rene\u0301e')).body.name).toBe('Ren\u00e9e');
  });

  test('never change', async () => {
    const reply = server.admin.patch(`/v1/identities/${await anIdentity(server)}`, { name: 'other' });
    expect(await outcome(reply)).toBe('400 INVALID_REQUEST');
  });

  test('go to one of several who ask at once', async () => {
    const outcomes = await Promise.all(['race', 'RACE', 'Race'].map((name) => outcome(create(name))));
    expect(outcomes.sort()).toEqual(['201', '409 NAME_TAKEN', '409 NAME_TAKEN']);
  });
});

describe('a patch', () => {
  test('merges attributes, and null takes away', async () => {
    const path = `/v1/identities/${await anIdentity(server, 'ACTIVE', { role: 'viewer', attributes: { a: '1', b: '2' } })}`;
    const merged = await server.admin.ok.patch(path, { attributes: { b: null, c: '3' } });
    expect([merged.role, merged.attributes]).toEqual(['viewer', { a: '1', c: '3' }]);
    const cleared = await server.admin.ok.patch(path, { role: null, attributes: null });
    expect([cleared.role, cleared.attributes]).toEqual(['member', {}]);
  });

  test.each([
    [{ role: 'nobody' }, 'no role'],
    [{ attributes: { team: 'a', Team: 'b' } }, 'only in case'],
    [{ attributes: Object.fromEntries(Array.from({ length: 65 }, (_, i) => [`k${i}`, ''])) }, 'at most 64'],
    [{ attributes: { 'a b': '' } }, 'a key must'],
    [{ dnsNames: ['*.example.org'] }, 'wildcard'],
    [{ dnsNames: ['192.0.2.1'] }, 'IP address'],
    [{ state: 'ACTIVE' }, 'unknown field'],
  ])('is refused: %#', async (patch, cause) => {
    const { body } = await server.admin.patch(`/v1/identities/${await anIdentity(server)}`, patch);
    expect(body).toMatchObject({ status: 400, detail: expect.stringContaining(cause) });
  });
});

test('the list filters, and its pages hold each identity once', async () => {
  const { admin } = server;
  const group = await aGroup(server);
  const names = [];
  for (const state of ['ACTIVE', 'SUSPENDED', 'ACTIVE', 'PENDING_APPROVAL', 'ACTIVE']) {
    names.push(await anIdentity(server, state, { name: `${unique('Fleet')}_`, kind: 'service' }));
  }
  await admin.ok.put(`/v1/groups/${group}/members/${names[1]}`);
  const list = async (query) => {
    const found = [];
    const page = (cursor) => admin.ok.get(`/v1/identities?limit=2&${query}${cursor ? `&cursor=${cursor}` : ''}`);
    for await (const { name } of allItems(page)) found.push(name);
    return found;
  };
  expect(await list('search=fLEET')).toEqual([...names].sort());
  expect(await list('kind=service&state=ACTIVE')).toEqual([names[0], names[2], names[4]].sort());
  expect(await list(`group=${group}`)).toEqual([names[1]]);
  expect(await list('group=none')).toEqual([]);
  expect(await list('search=%25')).toEqual([]);
});
