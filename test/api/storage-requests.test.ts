import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readStorageRequest, StorageRequestError } from '../../src/api/storage-requests.js';

function read(target, { method = 'GET', prefix = undefined, ...headers } = {}) {
  try {
    return readStorageRequest({ method, target, headers, prefix });
  } catch (error) {
    if (error instanceof StorageRequestError) return error.code;
    throw error;
  }
}

test.each([
  ['/a', []],
  ['/a/', []],
  ['/%61/b/', ['b']],
  ['/a/..b/.c/d..?e=/../', ['..b', '.c', 'd..']],
  ['/a/100%25%20sure%3F', ['100% sure?']],
  ['/a/Zo%C3%AB/Zo\xc3\xab', ['Zoë', 'Zoë']],
])('%s is in volume a', (target, path) => {
  expect(read(target)).toEqual({ volume: 'a', permissions: ['read'], path });
});

test.each([
  ...['/a/../b', '/a/..', '/a/./b', '/a/%2e%2E/b', '/a/.%2e/b', '/a/%252e%252e/b', '/a/..;/b', '/a/..%20/b'],
  ...['//b', '/a//b', '/a/b//', '/a%2Fb', '/a/..%2fb', '/a/%252f', '/a/..\\b', '/a/..%5cb'],
  ...['/a/%00', '/a/%0a', '/a/%', '/a/%c0%ae%c0%ae/b', '/a/x#/../../b', 'a/b', '*', 'https://host/a/b', ''],
])('%j is unsafe', (target) => {
  expect(read(target)).toBe('UNSAFE_PATH');
});

test('the volume is the first segment after the prefix', () => {
  expect(read('/dav/v1/a/b', { prefix: '/dav/v1/' })).toMatchObject({ volume: 'a', path: ['b'] });
  for (const target of ['/', '/dav', '/dav/', '/davx/a', '/a/b'])
    expect(read(target, { prefix: '/dav' })).toBe('NO_VOLUME');
});

test.each(['TRACE', 'CONNECT', 'get', 'constructor'])('no permission covers %s', (method) => {
  expect(read('/a/b', { method })).toBe('METHOD_UNKNOWN');
});

test('COPY and MOVE stay within their volume, and overwriting takes delete', () => {
  const to = (destination, method = 'MOVE', overwrite = undefined) => read('/a/x', { method, destination, overwrite });
  expect(to('https://[::1]:8443/a/y')).toMatchObject({ permissions: ['write', 'delete'], destination: ['y'] });
  expect(to('/a/y', 'COPY', 'F').permissions).toEqual(['read', 'write']);
  for (const overwrite of [undefined, 'T', 'T, F'])
    expect(to('/a/y', 'COPY', overwrite).permissions).toContain('delete');
  for (const other of ['/b/y', 'http://a/b/y', '/A/y']) expect(to(other)).toBe('OTHER_VOLUME');
  for (const odd of [
    undefined,
    'y',
    '//a/b/y',
    '/a/../b/y',
    'https://h?/b/y',
    '/a/y?/../../b',
    '/a/y, /b/y',
    '/a/..,x',
  ]) {
    expect(to(odd)).toBe('UNSAFE_PATH');
  }
});

test('a Destination may hold a comma, unless another place could begin after it', () => {
  const to = (destination) => read('/a/x', { method: 'MOVE', destination });
  for (const second of ['/b/y', 'x,/b/y', 'https://h/b/y', 'HTTP:/b/y', '../b/y', '%2e%2e/b/y', '..']) {
    expect(to(`/a/y,${second}`)).toBe('UNSAFE_PATH');
  }
  expect(to('/a/Doe,%20J/1,2.txt').destination).toEqual(['Doe, J', '1,2.txt']);
  expect(to('/a/y%2C/b').destination).toEqual(['y,', 'b']);
});

test('however a server decodes and normalises an accepted path, it stays in the same volume', () => {
  const piece = fc.constantFrom(...'/ / / . .. %2e %2f %5c %25 2e 2f \\ ; ? # b %20'.split(' '));
  let accepted = 0;
  const stays = (pieces) => {
    const target = `/a/${pieces.join('')}`;
    if (typeof read(target) === 'string') return;
    accepted++;
    const decode = (text) => text.replace(/%([0-9a-f]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
    const [path] = target.split('?');
    for (const form of [path, decode(path), decode(decode(path))]) {
      expect(posix.normalize(form.replaceAll('\\', '/').replace(/;[^/]*/g, ''))).toMatch(/^\/a\//);
    }
  };
  fc.assert(fc.property(fc.array(piece, { maxLength: 7 }), stays), { seed: 6, numRuns: 2000 });
  expect(accepted).toBeGreaterThan(200);
});
