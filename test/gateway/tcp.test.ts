import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { attach } from '../support/keys.js';
import { freePort } from '../support/ports.js';
import { startRelay } from '../support/relay.js';
import { issue } from '../support/storage-service.js';
import { ALL, closeOf, echoes, eventually, flood, sha256, standstill, startBackend, useWorld } from './harness.js';

const world = useWorld(['results', 'other']);
let echo;
let readOnly;
let gateway;

const tcp = (backend, more = {}) => ({ protocol: 'tcp', volume: 'results', backend: backend.address, ...more });

beforeAll(async () => {
  echo = world.keep(await startBackend((socket) => socket.pipe(socket)));
  readOnly = world.keep(await startBackend((socket) => socket.resume().end('read-only')));
  gateway = await world.gateway(tcp(echo, { readOnlyBackend: readOnly.address }));
});
afterEach(() => world.setReadOnly(false));

/** Sends `bytes` and the end of them, and gives all that comes back. */
async function converse(port, user, bytes = 'hello', more = {}) {
  const socket = await world.dial(port, user, more);
  const chunks = [];
  await closeOf(socket.on('data', (chunk) => chunks.push(chunk)).end(bytes));
  return Buffer.concat(chunks);
}
const hear = async (...all) => String(await converse(...all));

async function openEcho(port, user) {
  const socket = await world.dial(port, user);
  expect(await echoes(socket)).toBe(true);
  return socket;
}

describe('a TCP listener', () => {
  it('carries data both ways, also after the client has ended its half', async () => {
    const user = await world.user({ results: ALL });
    const data = randomBytes(8 << 20);
    expect(sha256(await converse(gateway.port, user, data))).toBe(sha256(data));
    await eventually(() => gateway.accessOf(user)).toMatchObject({
      protocol: 'tcp',
      address: '127.0.0.1',
      volume: 'results',
      operation: 'read-write',
      reason: 'GRANTED',
      received: data.length,
      sent: data.length,
    });
    expect(gateway.accessOf(user).cut).toBeUndefined();
  });

  it.each([[['read']], [['read', 'write']], [['read', 'delete']]])(
    'sends %j to the read-only backend',
    async (held) => {
      expect(await hear(gateway.port, await world.user({ results: held }))).toBe('read-only');
    },
  );

  it('lets no byte and no connection of a refused client reach a backend', async () => {
    const strict = await world.gateway(tcp(echo));
    const suspended = await world.user({ results: ALL });
    await world.suspend(suspended);
    const before = echo.sockets.length + readOnly.sockets.length;
    const refused = [
      [strict, await world.user({ results: ['read', 'write'] }), 'NO_GRANT'],
      [gateway, await world.user({ results: ['write', 'delete'] }), 'NO_GRANT'],
      [gateway, await world.user({ other: ALL }), 'NO_GRANT'],
      [gateway, suspended, 'IDENTITY_SUSPENDED'],
    ];
    for (const [{ port, accessOf }, user, reason] of refused) {
      expect(await hear(port, user)).toBe('');
      await eventually(() => accessOf(user)?.reason).toBe(reason);
    }
    expect(await hear(gateway.port, {})).toBe('');
    expect(await hear(gateway.port, await issue(world.server, 'gateway', 'server'))).toBe('');
    await closeOf(
      connect(gateway.port, '127.0.0.1')
        .on('error', () => {})
        .resume()
        .end('plain text\r\n'),
    );
    expect(echo.sockets.length + readOnly.sockets.length).toBe(before);
  });

  it("shows conditions the client's address", async () => {
    const user = await world.user({ results: ALL });
    const Condition = { IpAddress: { 'aws:SourceIp': '127.0.0.9/32' } };
    await attach(world.server, user.name, { Statement: [{ Effect: 'Deny', Action: '*', Resource: '*', Condition }] });
    expect(await hear(gateway.port, user)).toBe('hello');
    expect(await hear(gateway.port, user, 'hello', { localAddress: '127.0.0.9' })).toBe('');
  });

  it.each(Object.keys(world.losses))('cuts both sides on %s, and nobody else', async (loss) => {
    const [user, reader] = [await world.user({ results: ALL }), await world.user({ results: ['read'] })];
    const bystander = await world.dial(gateway.port, reader, { allowHalfOpen: true });
    const socket = await openEcho(gateway.port, user);
    const atBackend = echo.sockets.at(-1);
    const reason = await world.losses[loss](user, 'results');
    await Promise.all([closeOf(socket), closeOf(atBackend)]);
    expect(atBackend.errored?.code).toBe('ECONNRESET');
    await eventually(() => gateway.accessOf(user)?.cut).toBe(reason);
    expect(gateway.accessOf(reader)).toBeUndefined();
    bystander.destroy();
  });

  it('serves and cuts a backend on a Unix socket', async () => {
    const unix = world.keep(await startBackend((socket) => socket.pipe(socket), `${world.dir}/echo.sock`));
    const user = await world.user({ results: ALL });
    const socket = await openEcho((await world.gateway(tcp(unix))).port, user);
    await world.suspend(user);
    await Promise.all([socket, unix.sockets[0]].map(closeOf));
    expect(unix.sockets).toHaveLength(1);
  });

  it('gives a slow reader the very bytes that the backend sent, although buffers are used again', async () => {
    const data = randomBytes(32 << 20);
    const source = world.keep(await startBackend((socket) => socket.resume().end(data)));
    const socket = await world.dial((await world.gateway(tcp(source))).port, await world.user({ results: ALL }));
    const chunks = [];
    for await (const chunk of socket) if (chunks.push(chunk) % 16 === 0) await sleep(1);
    expect(sha256(Buffer.concat(chunks))).toBe(sha256(data));
  });

  it('decides and cuts in local mode too', async () => {
    const user = await world.user({ results: ALL });
    const local = await world.gateway(tcp(echo), { mode: 'local' });
    const socket = await openEcho(local.port, user);
    await world.suspend(user);
    await closeOf(socket);
    await eventually(() => local.accessOf(user)?.cut).toBe('IDENTITY_SUSPENDED');
  });

  it('in synchronous mode has cut a connection when the suspension returns', async () => {
    const user = await world.user({ results: ALL });
    const synchronous = await world.gateway(tcp(echo), { mode: 'synchronous', volumeGroups: 'pool' });
    const socket = await openEcho(synchronous.port, user);
    await world.suspend(user);
    expect(await echoes(socket)).toBe(false);
    await eventually(() => synchronous.accessOf(user)?.cut).toBe('IDENTITY_SUSPENDED');
    await synchronous.stop();
  });

  it('in synchronous mode carries nothing that was sent while it was paused and waited out', async () => {
    const received = [];
    const backend = world.keep(
      await startBackend((socket) => socket.on('data', (bytes) => received.push(`${bytes}`)).pipe(socket)),
    );
    const user = await world.user({ results: ALL });
    const port = await freePort();
    const listeners = [{ listen: `127.0.0.1:${port}`, ...tcp(backend) }];
    const { child, ended } = await world.spawnGateway(listeners, { mode: 'synchronous', leaseMs: 2000 });
    const socket = await openEcho(port, user);
    child.kill('SIGSTOP');
    await world.suspend(user);
    await new Promise((sent) => socket.write('too late', sent));
    child.kill('SIGCONT');
    await Promise.all([closeOf(socket.resume()), closeOf(backend.sockets[0])]);
    expect(received).toEqual(['ping']);
    child.kill('SIGTERM');
    await ended;
  });

  it('reads no faster than the other side takes it, in either direction', async () => {
    let sent = () => 0;
    const deaf = world.keep(await startBackend((socket) => (sent = flood(socket))));
    const { port } = await world.gateway(tcp(deaf));
    const socket = await world.dial(port, await world.user({ results: ALL }));
    // Nearly all of what is taken lies in the kernel's buffers.
    for (const bytes of await Promise.all([standstill(flood(socket)), standstill(() => sent())])) {
      expect(bytes).toBeLessThan(100 << 20);
    }
    socket.destroy();
    await closeOf(deaf.sockets[0]);
  });

  it('tells the log of a backend that is away, and does not leave the client waiting', async () => {
    const { port, logged } = await world.gateway(tcp({ address: `127.0.0.1:${await freePort()}` }));
    expect(await hear(port, await world.user({ results: ALL }))).toBe('');
    await eventually(() => logged.map(({ msg }) => msg).join()).toMatch(/the backend failed: cannot reach 127/);
  });

  it('refuses without certgate, cuts when the lease has passed, and recovers by itself', async () => {
    const user = await world.user({ results: ALL });
    const relay = await startRelay(world.server.config.mtlsPort);
    world.keep({ stop: relay.close });
    const { port, accessOf } = await world.gateway(tcp(echo), { url: relay.url, leaseMs: 2000 });
    const socket = await openEcho(port, user);
    relay.down();
    const before = echo.sockets.length;
    expect(await hear(port, user)).toBe('');
    expect(echo.sockets.length).toBe(before);
    await closeOf(socket);
    await eventually(() => accessOf(user)?.cut).toBe('AUTHORITY_UNAVAILABLE');
    relay.open();
    await eventually(() => hear(port, user)).toBe('hello');
  });
});
