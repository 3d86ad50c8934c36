import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { eventually } from '../sdk/guard/service.js';
import { startCommand } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { findProgram, lacks } from '../support/programs.js';
import { grant, HOST } from '../support/storage-service.js';
import { exampleServer } from './example-server.js';

const server = exampleServer();
let made = 0;

/** Starts an example by its one command, for the tests of the enclosing `describe`. */
function useExample(name, ...flags) {
  const example = {};
  beforeAll(async () => {
    const [port, dir] = [await freePort(), join(server.dataDir, `example-${++made}`)];
    const main = fileURLToPath(new URL(`../../examples/${name}/start.mjs`, import.meta.url));
    const where = ['--url', server.urls.mtls, '--admin-dir', server.dataDir, '--dir', dir, '--port', `${port}`];
    Object.assign(example, startCommand([...where, ...flags], { main }), { port, dir });
    await example.printed(/is ready/);
  });
  afterAll(async () => {
    example.child.kill();
    await example.ended;
  });

  example.file = (path) => join(example.dir, 'volumes', path);
  example.spawnCurl = (who, path, ...args) => {
    const tls = ['--cacert', 'ca.pem', ...(who ? ['--cert', `${who}.pem`, '--key', `${who}-key.pem`] : [])];
    const address = ['--noproxy', '*', '--resolve', `${HOST}:${example.port}:127.0.0.1`, '--path-as-is'];
    const all = ['-qs', ...tls, ...address, ...args, `https://${HOST}:${example.port}${path}`];
    return spawn(findProgram('curl'), all, { cwd: example.dir });
  };
  example.status = async (who, path, ...args) =>
    Number(await text(example.spawnCurl(who, path, '-o', '/dev/null', '-w', '%{http_code}', ...args).stdout));
  /** A new identity whose files curl can use, once the service lets it read what it was granted. */
  example.holder = async (scope, target, permissions = ['read', 'write', 'delete']) => {
    const { name, cert, key } = await server.identity(`user-${++made}`);
    writeFileSync(join(example.dir, `${name}.pem`), cert);
    writeFileSync(join(example.dir, `${name}-key.pem`), key);
    await grant(server, name, target, permissions, { scope });
    await eventually(() => example.status(name, '/photos/')).toBe(200);
    return name;
  };
  return example;
}

function servesByScope(example) {
  /** The statuses of a write, a read and a delete. */
  async function use(who, volume) {
    const path = `/${volume}/folder/${who}`;
    const put = await example.status(who, path, '-T', 'ca.pem');
    expect(existsSync(example.file(path))).toBe(put === 201);
    return [put, await example.status(who, path), await example.status(who, path, '-X', 'DELETE')];
  }
  const [ALLOWED, REFUSED] = [
    [201, 200, 204],
    [403, 403, 403],
  ];

  test.each([
    ['volume', 'photos', 'photos', 'reports'],
    ['volumegroup', 'examples', 'reports', 'vault'],
    ['system', undefined, 'vault', 'unregistered'],
  ])('%s scope allows write, read and delete within it, and nothing beyond', async (scope, target, within, beyond) => {
    const who = await example.holder(scope, target);
    expect([await use(who, within), await use(who, beyond)]).toEqual([ALLOWED, REFUSED]);
  });

  test('the sample user reads reports, cannot change them, and cannot get round that by a path', async () => {
    writeFileSync(example.file('reports/q1'), 'figures');
    expect(await text(example.spawnCurl('alice', '/reports/q1').stdout)).toBe('figures');
    expect(await example.status('alice', '/reports/q1', '-T', 'ca.pem')).toBe(403);
    for (const path of [
      '/reports/q1',
      '/photos/../reports/q1',
      '/photos/%2e%2e%2freports/q1',
      '/photos//../reports/q1',
    ]) {
      expect(await example.status('alice', path, '-X', 'DELETE')).toBe(403);
    }
    expect(await example.status(undefined, '/reports/q1')).toBeOneOf([0, 400]);
    expect(readFileSync(example.file('reports/q1'), 'utf8')).toBe('figures');
  });
}

describe.skipIf(lacks('curl')).each(['strict', 'local'])('the file server in %s mode', (mode) => {
  const example = useExample('file-server', '--mode', mode);
  servesByScope(example);

  test('cuts a download in progress when its identity is suspended', async () => {
    const who = await example.holder('volume', 'photos');
    const size = 2 ** 30;
    writeFileSync(example.file('photos/large'), '');
    truncateSync(example.file('photos/large'), size);
    const curl = example.spawnCurl(who, '/photos/large');
    const exit = once(curl, 'exit');
    await once(curl.stdout, 'readable');
    await server.admin.ok.post(`/v1/identities/${who}/suspend`);
    await example.printed(new RegExp(`cut off ${who} in photos: IDENTITY_SUSPENDED`));
    let received = 0;
    for await (const chunk of curl.stdout) received += chunk.length;
    expect((await exit)[0]).not.toBe(0);
    expect(received).toBeLessThan(size / 10);
  });

  test('keeps nothing of an upload that loses its grant', async () => {
    const who = await example.holder('volume', 'photos');
    const partial = () => readdirSync(example.file('')).filter((name) => name.startsWith('.upload'));
    const curl = example.spawnCurl(who, '/photos/unfinished', '-T', '-');
    curl.stdin.on('error', () => {}).write('the first part');
    await eventually(partial).toHaveLength(1);
    const [{ id }] = (await server.admin.ok.get(`/v1/access-policies?identity=${who}`)).items;
    await server.admin.ok.patch(`/v1/access-policies/${id}`, { permissions: ['read'] });
    await example.printed(new RegExp(`cut off ${who} in photos: NO_GRANT`));
    curl.stdin.end('the rest');
    await once(curl, 'exit');
    expect([partial(), existsSync(example.file('photos/unfinished'))]).toEqual([[], false]);
  });
});

describe.skipIf(lacks('curl', 'nginx'))('nginx with WebDAV', () => {
  const example = useExample('nginx');
  servesByScope(example);

  test('copies and moves within a volume, and never into another', async () => {
    const who = await example.holder('volume', 'photos');
    writeFileSync(example.file('photos/a'), 'picture');
    const send = (method, from, ...destinations) =>
      example.status(who, from, '-X', method, ...destinations.flatMap((to) => ['-H', `Destination: ${to}`]));
    const origin = `https://${HOST}:${example.port}`;
    for (const method of ['COPY', 'MOVE']) {
      for (const to of ['/reports/b', `${origin}/reports/b`, '/photos/%2e%2e/reports/b', `${origin}?/reports/b`]) {
        expect(await send(method, '/photos/a', to)).toBe(403);
      }
      expect(await send(method, '/photos/a', '/reports/b', '/photos/b')).toBeOneOf([400, 403]);
    }
    expect(existsSync(example.file('reports/b'))).toBe(false);
    expect(await send('COPY', '/photos/a', `${origin}/photos/b`)).toBe(204);
    expect(await send('MOVE', '/photos/b', '/photos/c')).toBe(204);
    expect(readFileSync(example.file('photos/c'), 'utf8')).toBe('picture');
  });

  test("passes on none of the client's own headers, and takes an upload above nginx's usual limit", async () => {
    const headers = (...lines) => lines.flatMap((line) => ['-H', line]);
    expect(
      await example.status('alice', '/photos/', ...headers('Origin: https://a', 'Authorization: Basic eA==')),
    ).toBe(200);
    const claims = headers('X-Original-URI: /photos/a', 'X-Original-Method: GET');
    expect(await example.status('alice', '/reports/x', '-T', 'ca.pem', ...claims)).toBe(403);
    writeFileSync(join(example.dir, 'large'), Buffer.alloc(2 ** 21));
    expect(await example.status('alice', '/photos/large', '-T', 'large')).toBe(201);
  });

  test('serves no file through a symbolic link, though it writes through one, as the manual warns', async () => {
    symlinkSync(example.file('reports'), example.file('photos/link'));
    expect(await example.status('alice', '/photos/link/through', '-T', 'ca.pem')).toBe(201);
    expect(existsSync(example.file('reports/through'))).toBe(true);
    expect(await example.status('alice', '/photos/link/through')).toBeOneOf([403, 404]);
    expect(await example.status('alice', '/photos/link/')).toBeOneOf([403, 404]);
  });

  test('refuses the very next request after a suspension, and says why', async () => {
    const who = await example.holder('volume', 'photos', ['read']);
    await server.admin.ok.post(`/v1/identities/${who}/suspend`);
    const reply = await text(example.spawnCurl(who, '/photos/', '-i').stdout);
    expect(reply).toMatch(/^HTTP\S+ 403.*X-Certgate-Reason: IDENTITY_SUSPENDED/s);
  });
});
