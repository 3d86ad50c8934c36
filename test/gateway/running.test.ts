import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe, expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { startRelay } from '../support/relay.js';
import { caller } from '../support/server.js';
import { issue, serviceFiles } from '../support/storage-service.js';
import { ALL, closeOf, echoes, eventually, startBackend, useWorld } from './harness.js';
import { STORE_KEY, startStore } from './s3/store.js';

const world = useWorld(['results', 'other']);
let echo;
let tcp;
let user;

beforeAll(async () => {
  echo = world.keep(await startBackend((socket) => socket.pipe(socket)));
  tcp = { protocol: 'tcp', volume: 'results', backend: echo.address };
  user = await world.user({ results: ALL });
});

async function admitted(port, who = user) {
  const socket = await world.dial(port, who);
  expect(await echoes(socket)).toBe(true);
  return socket;
}

/** A connection that never begins its handshake. */
async function silent(port, localAddress = '127.0.0.1') {
  const socket = connect({ port, host: '127.0.0.1', localAddress }).on('error', () => {});
  await once(socket.resume(), 'connect');
  return socket;
}

async function withMetrics(listener, more = {}) {
  const port = await freePort();
  const gateway = await world.gateway(listener, { metrics: { listen: `127.0.0.1:${port}` }, ...more });
  const probe = caller(`http://127.0.0.1:${port}`);
  const metric = async (name, label = '') =>
    Number(
      new RegExp(`^certgate_gateway_${name}{.*${label}.*} (\\d+)`, 'm').exec((await probe.get('/metrics')).body)?.[1],
    );
  return { ...gateway, probe, metric };
}

describe('limits', () => {
  it('end a handshake that takes too long, on each protocol', async () => {
    const nbd = { protocol: 'nbd', volumes: { results: `nbd://${echo.address}` } };
    const backend = { url: `http://${echo.address}`, accessKeyId: 'A', secretAccessKeyFile: world.file('secret', 'B') };
    const limits = { handshakeSeconds: 0.2 };
    const ends = [tcp, nbd, { protocol: 's3', backend }].map(async (listener) => {
      const { port, metric } = await withMetrics(listener, { limits });
      await closeOf(await silent(port));
      await eventually(() => metric('cuts_total', 'HANDSHAKE_TIMEOUT')).toBe(1);
    });
    await Promise.all(ends);
  });

  it('let a flood of handshakes displace only its own', async () => {
    const { port, metric } = await withMetrics(tcp, { limits: { handshakes: 4 } });
    const [established, slow] = [await admitted(port), await silent(port)];
    const flood = [];
    for (let count = 0; count < 20; count++) flood.push(await silent(port, '127.0.0.9'));
    await eventually(() => metric('cuts_total', 'TOO_MANY_HANDSHAKES')).toBe(17);
    await Promise.all(flood.slice(0, 17).map(closeOf));
    expect(await echoes(await world.dial(port, user, { socket: slow }))).toBe(true);
    expect(await echoes(established)).toBe(true);
  });

  it('turn away a connection beyond the last, until one has ended', async () => {
    const { port, metric } = await withMetrics(tcp, { limits: { connections: 1 } });
    const first = await admitted(port);
    await expect(world.dial(port, user)).rejects.toThrow();
    first.end();
    await eventually(() => metric('connections')).toBe(0);
    await admitted(port);
  });

  it('end a connection that is idle, counting from its last byte', async () => {
    const { port, accessOf } = await world.gateway({ ...tcp, idleSeconds: 1 });
    const [busy, idle] = [await world.user({ results: ALL }), await world.user({ results: ALL })];
    const [older, younger] = [await admitted(port, busy), await admitted(port, idle)];
    while (!younger.closed) expect(await echoes(older)).toBe(true);
    await eventually(() => accessOf(idle)?.cut).toBe('IDLE_TIMEOUT');
    expect(await echoes(older)).toBe(true);
  });
});

describe('reloading', () => {
  it('adds, changes and removes listeners, and keeps every client connected and under review', async () => {
    const gateway = await world.gateway(tcp);
    const leaver = await world.user({ results: ALL });
    const [kept, cut] = [await admitted(gateway.port), await admitted(gateway.port, leaver)];
    const added = await freePort();
    const second = { ...tcp, listen: `127.0.0.1:${added}` };
    await gateway.reload(world.config([{ ...gateway.listeners[0], volume: 'other' }, second]));
    expect(await echoes(await world.dial(gateway.port, user)), 'the port is now another volume').toBe(false);
    await admitted(added);
    expect(gateway.logged.find(({ level }) => level === 40).msg).toMatch(
      /serves the volume other and the volume results/,
    );

    await gateway.reload(world.config([second], { mode: 'local' }));
    expect(gateway.logged.at(-1).msg).toBe('mode has changed, which takes a restart');
    await expect(world.dial(gateway.port, user)).rejects.toThrow(/ECONNREFUSED/);
    await world.suspend(leaver);
    await closeOf(cut);
    expect(await echoes(kept)).toBe(true);
  });

  it('leaves the old listeners as they were if a new one cannot listen', async () => {
    const gateway = await world.gateway(tcp);
    const free = await freePort();
    const listeners = [`127.0.0.1:${free}`, echo.address].map((listen) => ({ ...tcp, listen }));
    await expect(gateway.reload(world.config(listeners))).rejects.toThrow(
      /cannot listen on 127.0.0.1:\d+: .*EADDRINUSE/,
    );
    await admitted(gateway.port);
    await expect(world.dial(free, user)).rejects.toThrow(/ECONNREFUSED/);
  });

  it('takes renewed certificates by itself, without dropping a client', async () => {
    const files = await serviceFiles(world.server, 'renewed');
    const { port } = await world.gateway(tcp, { ...files, refreshMs: 50 });
    const before = await admitted(port);
    const renewed = await issue(world.server, 'renewed', 'server');
    world.file(files.server.certFile, renewed.cert);
    world.file(files.server.keyFile, renewed.key);
    const shownSerial = async () => (await admitted(port)).end().getPeerCertificate().serialNumber.toLowerCase();
    await eventually(shownSerial).toBe(renewed.serial);
    expect(await echoes(before)).toBe(true);
  });
});

describe('draining', () => {
  it('takes no new client, lets a transfer finish, and still cuts one that loses its access', async () => {
    const gateway = await withMetrics(tcp);
    const leaver = await world.user({ results: ALL });
    const [staying, cut] = [await admitted(gateway.port), await admitted(gateway.port, leaver)];
    const stopped = gateway.stop();
    await expect(world.dial(gateway.port, user)).rejects.toThrow(/ECONNREFUSED/);
    expect((await gateway.probe.get('/readyz')).status).toBe(503);
    await world.suspend(leaver);
    await closeOf(cut);
    expect(await echoes(staying)).toBe(true);
    staying.end();
    await stopped;
  });

  it('cuts what is left when its time is up', async () => {
    const gateway = await world.gateway(tcp, { limits: { drainSeconds: 0.1 } });
    const socket = await admitted(gateway.port);
    await Promise.all([gateway.stop(), closeOf(socket)]);
    await eventually(() => gateway.accessOf(user)?.cut).toBe('GATEWAY_STOPPING');
  });

  it('closes idle S3 connections at once, and busy ones after their response', async () => {
    const store = world.keep(await startStore(['results']));
    const secretAccessKeyFile = world.file('s3.secret', STORE_KEY.secret);
    const backend = { url: store.url, region: 'default', accessKeyId: STORE_KEY.accessKeyId, secretAccessKeyFile };
    const gateway = await world.gateway({ protocol: 's3', backend }, { limits: { drainSeconds: 3600 } });
    const [idle, busy] = [1, 2].map(() => caller(`https://127.0.0.1:${gateway.port}`, world.tls(user)));
    await idle.ok.get('/results');
    const held = new Promise((resolve) => (store.serve = (_, response) => resolve(response)));
    const reply = busy.get('/results/x');
    const response = await held;
    const stopped = gateway.stop();
    response.end('whole');
    expect((await reply).body).toBe('whole');
    await stopped;
  });
});

describe('monitoring', () => {
  it('counts connections, decisions and bytes', async () => {
    const { port, metric } = await withMetrics(tcp);
    const socket = await admitted(port);
    await echoes(await world.dial(port, await world.user()));
    await eventually(() => metric('accesses_total', 'NO_GRANT')).toBe(1);
    await eventually(() => metric('bytes_total', 'direction="sent"')).toBe('ping'.length);
    expect(await metric('connections')).toBe(1);
    socket.end();
    await eventually(() => metric('accesses_total', 'GRANTED')).toBe(1);
  });

  it('starts without certgate, and is ready once that is back', async () => {
    const relay = await startRelay(world.server.config.mtlsPort);
    world.keep({ stop: relay.close });
    relay.down();
    const { probe, port } = await withMetrics(tcp, { url: relay.url });
    expect((await probe.get('/healthz')).status).toBe(200);
    expect(await probe.get('/readyz')).toMatchObject({ status: 503, body: expect.stringMatching(/^certgate cannot/) });
    relay.open();
    expect((await probe.get('/readyz')).status).toBe(200);
    await admitted(port);
  });

  it('answers probes while it loads its copy', async () => {
    const relay = await startRelay(world.server.config.mtlsPort);
    world.keep({ stop: relay.close });
    relay.hold();
    const port = await freePort();
    const probe = caller(`http://127.0.0.1:${port}`);
    const starting = world.gateway(tcp, { url: relay.url, mode: 'local', metrics: { listen: `127.0.0.1:${port}` } });
    await eventually(async () => (await probe.get('/healthz')).status).toBe(200);
    expect(await probe.get('/readyz')).toMatchObject({ status: 503, body: 'the gateway is starting\n' });
    relay.open();
    await starting;
    expect((await probe.get('/readyz')).status).toBe(200);
  });

  it('keeps no access log if told so', async () => {
    const { port, logged, metric } = await withMetrics(tcp, { accessLog: false });
    (await admitted(port)).end();
    await eventually(() => metric('accesses_total', 'GRANTED')).toBe(1);
    expect(logged).toEqual([]);
  });
});
