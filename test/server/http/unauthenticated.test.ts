import { once } from 'node:events';
import { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { createScheduler } from '../../../src/server/http/scheduler.js';
import { boundedWait, setKnown } from '../../../src/server/http/unauthenticated.js';
import { outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';
import { eventually, gated, MIB, open, opened } from './gated-server.js';

const get = (path) => `GET ${path} HTTP/1.1\r\nhost: x\r\n\r\n`;

test('the scheduler serves its queues in rotation, and withdrawn work never runs', async () => {
  const schedule = createScheduler(2);
  const ran = [];
  const withdraw = ['a1', 'a2', 'a3', 'a4', 'b1'].map((name) => schedule(name[0], () => ran.push(name)));
  withdraw[1]();
  await setImmediate();
  expect(ran).toEqual(['a1', 'b1']);
  await setImmediate();
  expect(ran).toEqual(['a1', 'b1', 'a3', 'a4']);
});

test('saved ticks are taken together, and only a few are saved', async () => {
  const schedule = createScheduler(2, () => true);
  const perTick = [];
  let ran = 0;
  for (let count = 0; count < 13; count++) schedule('a', () => ran++);
  for (; perTick.length < 12; ran = 0) perTick.push(await setImmediate().then(() => ran));
  expect(perTick).toEqual([0, 0, 0, 0, 0, 12, 0, 0, 0, 0, 0, 1]);
});

test("a known connection's request passes the unauthenticated ones that came before it", async () => {
  const served = [];
  const { port } = await gated(128 * MIB, (request, response) => {
    served.push(request.url);
    setKnown(request.socket, request.url === '/known');
    response.end();
  });
  const sockets = await Promise.all(Array.from({ length: 101 }, () => open(port)));
  const askAll = async () => {
    served.length = 0;
    for (const socket of sockets) socket.write(get(socket === sockets[100] ? '/known' : '/unauthenticated'));
    await Promise.all(sockets.map((socket) => once(socket, 'data')));
    return served.indexOf('/known');
  };
  expect(await askAll()).toBe(100);
  expect(await askAll()).toBeLessThan(20);
});

test('a run of pipelined requests is not even parsed beyond the cut', async () => {
  const made = await gated(128 * MIB, () => {});
  const socket = await open(made.port);
  socket.write(get('/').repeat(2000));
  await eventually(() => expect(socket.destroyed).toBe(true));
  expect(made.emitted).toBe(18);
});

test.each([
  ['CONNECT', 17, 'CONNECT x:1 HTTP/1.1\r\nhost: x\r\n\r\n'],
  ['Upgrade', 18, 'GET / HTTP/1.1\r\nhost: x\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n'],
])('requests before a %s leave the queue with their connection', async (_, count, last) => {
  let served = 0;
  const { port } = await gated(128 * MIB, () => served++);
  const socket = await open(port);
  socket.write(get('/').repeat(count) + last);
  await eventually(() => expect(socket.destroyed).toBe(true));
  for (let turn = 0; turn < 20; turn++) await setImmediate();
  expect(served).toBeLessThan(17);
});

test('unauthenticated bodies wait for the database only as far as they fit', async () => {
  let release;
  const stalled = new Promise((resolve) => (release = resolve));
  const wait = boundedWait(MIB, () => stalled);
  const [unauthenticated, member, body] = [new Socket(), new Socket(), Buffer.alloc(0.6 * MIB)];
  setKnown(member, true);
  const waiting = [wait(unauthenticated, body), wait(member, body)];
  expect(() => wait(unauthenticated, body)).toThrow('too many requests are waiting');
  const bare = () => wait(unauthenticated, Buffer.alloc(0));
  expect(() => Array.from({ length: 16 }, bare)).toThrow('too many requests are waiting');
  release();
  await Promise.all(waiting);
  await expect(wait(unauthenticated, body)).resolves.toBeUndefined();
});

describe('with one MiB for unauthenticated connections', () => {
  const server = sharedServer({ anonymousMemoryBytes: MIB, anonymousRequestsPerMinute: 50 });
  const openPublic = () =>
    opened(
      connectTls({ port: server.config.publicPort, host: '127.0.0.1', servername: 'localhost', ca: server.ca }),
      'secureConnect',
    );
  async function openKnown({ cert, key, ca }) {
    const to = { port: server.config.mtlsPort, host: '127.0.0.1', servername: 'localhost' };
    const socket = await opened(connectTls({ ...to, cert, key, ca }), 'secureConnect');
    socket.write(get('/v1/whoami'));
    await once(socket, 'data');
    return socket;
  }
  const check = { self: true, volume: 'any', permission: 'read' };
  const post = (path, framing) =>
    `POST ${path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer false\r\n${framing}\r\n\r\n`;
  const closed = (sockets) => sockets.map((socket) => socket.destroyed);

  test('idle connections push out the oldest, but neither a known caller nor a newcomer', async () => {
    const member = await server.identity(unique());
    const kept = await openKnown(member);
    const idle = [];
    while (idle.length < 40) idle.push(await open(server.config.mtlsPort));
    await eventually(() => expect(closed(idle)).toEqual(idle.map((_, at) => at < 24)));
    expect(kept.destroyed).toBe(false);
    expect(await outcome(member.post('/v1/access/check', check))).toBe('200');
  });

  test('slow bodies behind a false credential are held only as far as they fit', async () => {
    const slow = [];
    while (slow.length < 5) {
      slow.push(await openPublic());
      slow.at(-1).write(post('/v1/access/check-batch', `content-length: ${8 * MIB}`) + ' '.repeat(MIB * 0.6));
      await eventually(() => expect(closed(slow)).toEqual(slow.map((_, at) => at < slow.length - 1)));
    }
  });

  test('a body that comes a byte at a time counts for what it really takes', async () => {
    const socket = await openPublic();
    socket.write(post('/v1/groups', 'transfer-encoding: chunked') + '1\r\n \r\n'.repeat(5000));
    await eventually(() => expect(socket.destroyed).toBe(true));
    expect(socket.heard).toBe('');
  });

  test('an answered body no longer counts', async () => {
    const socket = await openPublic();
    for (let sent = 1; sent <= 4; sent++) {
      socket.write(post('/v1/groups', `content-length: ${MIB / 2}`) + ' '.repeat(MIB / 2));
      await eventually(() => expect(socket.heard.match(/HTTP\/1.1 401/g)).toHaveLength(sent));
    }
  });

  test('a body that is announced as too large is refused before it is sent', async () => {
    const socket = await openPublic();
    socket.write(post('/v1/groups', `content-length: ${1024 * MIB}`));
    await eventually(() => expect(socket.heard).toMatch(/^HTTP\/1.1 413/));
  });

  test('a few pipelined requests are answered, and an endless run is cut off', async () => {
    const [few, many] = [await open(server.config.httpPort), await open(server.config.httpPort)];
    few.write(get('/healthz').repeat(5));
    await eventually(() => expect(few.heard.match(/HTTP\/1.1 200/g)).toHaveLength(5));
    const known = await openKnown(server.admin);
    for (const socket of [many, known]) socket.write(get('/readyz').repeat(100));
    await eventually(() => expect(closed([many, known])).toEqual([true, true]));
  });

  test.each([
    ['an unknown Expect', 'GET /healthz HTTP/1.1\r\nhost: x\r\nexpect: x\r\n\r\n', 200],
    ['no Host', 'GET /healthz HTTP/1.1\r\n\r\n', 400],
  ])('requests with %s pass the gate like any other', async (_, request, status) => {
    const [one, many] = [await open(server.config.httpPort), await open(server.config.httpPort)];
    one.write(request);
    await eventually(() => expect(one.heard.slice(9, 12)).toBe(String(status)));
    many.write(request.repeat(100));
    await eventually(() => expect(many.destroyed).toBe(true));
    expect(many.heard).toBe('');
  });

  test.each(['/none', '/%zz'])('a revoked identity does not stay known by asking for %s', async (path) => {
    const member = await server.identity(unique());
    const socket = await openKnown(member);
    await server.admin.ok.post(`/v1/identities/${member.name}/revoke`);
    socket.write(get(path));
    await once(socket, 'data');
    socket.write(post('/v1/access/check-batch', `content-length: ${2 * MIB}`) + ' '.repeat(2 * MIB));
    await eventually(() => expect(socket.destroyed).toBe(true));
    expect(socket.heard.match(/HTTP\/1.1 \d+/g)).toHaveLength(2);
  });

  test('a check that comes a byte at a time is put together in order', async () => {
    const socket = await openKnown(server.admin);
    const body = JSON.stringify({ checks: Array.from({ length: 60 }, () => check) });
    socket.write(`POST /v1/access/check-batch HTTP/1.1\r\nhost: x\r\ncontent-length: ${body.length}\r\n\r\n`);
    for (const byte of body) await new Promise((resolve) => socket.write(byte, resolve));
    await eventually(() => expect(socket.heard.match(/VOLUME_UNKNOWN/g)).toHaveLength(60));
  });

  test('every mTLS check is answered during a flood of anonymous requests', async () => {
    let flooding = true;
    const statuses = new Set();
    const flood = Array.from({ length: 12 }, async (_, at) => {
      const headers = at % 2 ? { authorization: 'Bearer false' } : {};
      while (flooding)
        statuses.add((await server.anonymous.post('/v1/access/check', check, headers).catch(() => ({}))).status);
    });
    await eventually(() => expect(statuses).toContain(429));
    const answers = [];
    while (answers.length < 50) answers.push(await outcome(server.admin.post('/v1/access/check', check)));
    flooding = false;
    await Promise.all(flood);
    expect(new Set(answers)).toEqual(new Set(['200']));
    expect(statuses).not.toContain(200);
  });
});
