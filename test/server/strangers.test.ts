import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { setKnown, strangerGate } from '../../src/server/strangers.js';
import { takeTurns } from '../../src/server/turns.js';
import { outcome, unique } from '../support/server.js';
import { sharedServer } from '../support/shared-server.js';

const MIB = 2 ** 20;
const get = (path) => `GET ${path} HTTP/1.1\r\nhost: x\r\n\r\n`;
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

async function opened(socket, event) {
  onTestFinished(() => void socket.destroy());
  socket.heard = '';
  socket.on('error', () => {}).on('data', (chunk) => (socket.heard += chunk));
  await once(socket, event);
  return socket;
}
const open = (port) => opened(connect(port, '127.0.0.1'), 'connect');

test('turns go round the lanes, and withdrawn work never runs', async () => {
  const inTurn = takeTurns(2);
  const ran = [];
  const withdraw = ['a1', 'a2', 'a3', 'a4', 'b1'].map((name) => inTurn(name[0], () => ran.push(name)));
  withdraw[1]();
  await setImmediate();
  expect(ran).toEqual(['a1', 'b1']);
  await setImmediate();
  expect(ran).toEqual(['a1', 'b1', 'a3', 'a4']);
});

test('saved turns are taken together, and only a few are saved', async () => {
  const inTurn = takeTurns(2, () => true);
  const perTurn = [];
  let ran = 0;
  for (let count = 0; count < 13; count++) inTurn('a', () => ran++);
  for (; perTurn.length < 12; ran = 0) perTurn.push(await setImmediate().then(() => ran));
  expect(perTurn).toEqual([0, 0, 0, 0, 0, 12, 0, 0, 0, 0, 0, 1]);
});

test("a known connection's request passes the strangers who came before it", async () => {
  const served = [];
  const gate = strangerGate(128 * MIB, (request, response) => {
    served.push(request.url);
    setKnown(request.socket, request.url === '/known');
    response.end();
  });
  const server = createServer(gate.onRequest).on('connection', gate.onConnection).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const sockets = await Promise.all(Array.from({ length: 101 }, () => open(server.address().port)));
  const askAll = async () => {
    served.length = 0;
    for (const socket of sockets) socket.write(get(socket === sockets[100] ? '/known' : '/stranger'));
    await Promise.all(sockets.map((socket) => once(socket, 'data')));
    return served.indexOf('/known');
  };
  expect(await askAll()).toBe(100);
  expect(await askAll()).toBeLessThan(20);
});

describe('with one MiB for strangers', () => {
  const server = sharedServer({ anonymousMemoryBytes: MIB, anonymousRequestsPerMinute: 50 });
  const openPublic = () =>
    opened(
      connectTls({ port: server.config.publicPort, host: '127.0.0.1', servername: 'localhost', ca: server.ca }),
      'secureConnect',
    );
  const check = { self: true, volume: 'any', permission: 'read' };
  const post = (path, framing) =>
    `POST ${path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer false\r\n${framing}\r\n\r\n`;
  const closed = (sockets) => sockets.map((socket) => socket.destroyed);

  test('idle connections push out the oldest, but neither a known caller nor a newcomer', async () => {
    const member = await server.identity(unique());
    const { cert, key, ca } = member;
    const kept = await opened(
      connectTls({ port: server.config.mtlsPort, host: '127.0.0.1', servername: 'localhost', cert, key, ca }),
      'secureConnect',
    );
    kept.write(get('/v1/whoami'));
    await once(kept, 'data');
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
    const { cert, key, ca } = server.admin;
    const known = await opened(
      connectTls({ port: server.config.mtlsPort, host: '127.0.0.1', servername: 'localhost', cert, key, ca }),
      'secureConnect',
    );
    known.write(get('/v1/whoami'));
    await once(known, 'data');
    for (const socket of [many, known]) socket.write(get('/readyz').repeat(100));
    await eventually(() => expect(closed([many, known])).toEqual([true, true]));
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
