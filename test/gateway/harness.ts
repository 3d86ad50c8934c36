import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, resolve } from 'node:path';
import { connect } from 'node:tls';
import { pino } from 'pino';
import { afterAll, beforeAll } from 'vitest';
import { configSchema } from '../../src/gateway/config.js';
import { startGateway } from '../../src/gateway/gateway.js';
import { createVolumes, eventually } from '../sdk/guard/service.js';
import { startCommand } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { startServer, unique } from '../support/server.js';
import { grant, HOST, serviceFiles } from '../support/storage-service.js';

export { eventually, HOST };

export const ALL = ['read', 'write', 'delete'];
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const closeOf = (socket) =>
  new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', resolve)));

/** Whether a word that is sent comes back before the connection closes. */
export function echoes(socket) {
  return new Promise((resolve) => {
    const closed = () => resolve(false);
    if (socket.closed) return closed();
    socket.once('close', closed).once('data', (bytes) => resolve(socket.off('close', closed) && `${bytes}` === 'ping'));
    socket.write('ping');
  });
}

/** A server on loopback or at `path`, which serves each connection with `serve`, and keeps them all in `sockets`. */
export async function startBackend(serve, path = undefined) {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    serve(socket);
  });
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening');
  const stop = () => {
    for (const socket of sockets) socket.destroy();
    server.close();
  };
  return { sockets, address: path ? `unix:${path}` : `127.0.0.1:${server.address().port}`, stop };
}

/** Resolves when `count()` has risen above 0 and then stands still: a writer has met back-pressure. */
export async function standstill(count) {
  const seen = [];
  await eventually(() => seen.push(count()) >= 10 && seen.at(-1) > 0 && seen.at(-10) === seen.at(-1)).toBe(true);
  return count();
}

/** Writes `piece` again and again, as fast as it is taken, up to `most` bytes. Gives a function that says how far it is. */
export function flood(stream, piece = Buffer.alloc(65_536), most = 1 << 30) {
  let written = 0;
  const more = () => {
    while (written < most && !stream.destroyed) {
      written += piece.length;
      if (!stream.write(piece)) return;
    }
  };
  stream.on('drain', more);
  more();
  return () => written;
}

/** certgate with these volumes, for the tests of one file. The object is filled in before they run. */
export function useWorld(volumes) {
  const stops = [];
  const spawn = (args, options) => {
    const command = startCommand(args, options);
    stops.push(() => command.child.kill('SIGKILL') && command.ended);
    return command;
  };
  const world = {
    /** Has something stopped after the last test. */
    keep(thing) {
      stops.push(() => thing.stop());
      return thing;
    },
    file(name, content) {
      writeFileSync(resolve(world.dir, name), content);
      return resolve(world.dir, name);
    },
    /** A new identity with permissions by volume. `grants` has the id of each grant, by volume. */
    async user(permissions = {}) {
      const user = { ...(await world.server.identity(unique('user'))), grants: {} };
      for (const [volume, given] of Object.entries(permissions)) {
        user.grants[volume] = (await grant(world.server, user.name, volume, given)).id;
      }
      return user;
    },
    suspend: ({ name }) => world.server.admin.ok.post(`/v1/identities/${name}/suspend`),
    setReadOnly: (readOnly) => world.server.admin.ok.put('/v1/settings/storage', { readOnly }),
    /** The three ways to lose write access. Each gives the reason with which a transfer is then cut. */
    losses: {
      'a suspension': (user) => world.suspend(user).then(() => 'IDENTITY_SUSPENDED'),
      'a lost grant': (user, volume) =>
        world.server.admin.ok.delete(`/v1/access-policies/${user.grants[volume]}`).then(() => 'NO_GRANT'),
      'read-only mode': () => world.setReadOnly(true).then(() => 'READ_ONLY'),
    },
    /** The content of a configuration file. Patient, since a loaded machine must not look like an outage. */
    settings: (listeners, more = {}) => ({ ...world.files, leaseMs: 60_000, timeoutMs: 20_000, listeners, ...more }),
    config(listeners, more) {
      const read = (path) => readFileSync(path, 'utf8');
      return configSchema({ locate: (path) => path, readSecret: read, readCertificates: read }).parse(
        world.settings(listeners, more),
      );
    },
    /** A gateway in this process, with one listener on a free port. */
    async gateway(listener, more = {}) {
      const port = await freePort();
      const listeners = [{ listen: `127.0.0.1:${port}`, ...listener }];
      const logged = [];
      const log = pino({}, { write: (line) => logged.push(JSON.parse(line)) });
      const running = await startGateway(world.config(listeners, more), log);
      stops.push(() => running.stop(AbortSignal.abort()));
      const accessOf = ({ name }) => logged.findLast(({ msg, identity }) => msg === 'access' && identity === name);
      return { ...running, port, listeners, logged, accessOf };
    },
    /** `certgate gateway` as a process. */
    async spawnGateway(listeners, more = {}) {
      const file = world.file(`${unique('gateway')}.json`, JSON.stringify(world.settings(listeners, more)));
      const command = spawn(['gateway', '--config', file]);
      await command.printed(/the gateway is ready/);
      return { ...command, file };
    },
    /** `certgate connect` as a process, with the user's certificate in `files`. It listens on `port`. */
    async spawnTunnel(gateway, { name, cert, key }, ...flags) {
      const files = { cert: world.file(`${name}.pem`, cert), key: world.file(`${name}-key.pem`, key) };
      const env = { CERTGATE_CA: world.files.caFile, CERTGATE_CERT: files.cert, CERTGATE_KEY: files.key };
      const command = spawn(['connect', gateway, '--listen', '127.0.0.1:0', ...flags], { env });
      const [, port] = await command.printed(/Connections to 127.0.0.1:(\d+) /);
      return { ...command, files, port: Number(port) };
    },
    tls: ({ cert, key } = {}) => ({ servername: HOST, ca: world.server.ca, cert, key }),
    async dial(port, user, more = {}) {
      const socket = connect({ host: '127.0.0.1', port, ...world.tls(user), ...more }).on('error', () => {});
      await once(socket, 'secureConnect');
      return socket;
    },
  };
  beforeAll(async () => {
    world.server = world.keep(await startServer());
    await createVolumes(world.server, { pool: volumes });
    world.files = await serviceFiles(world.server, 'gateway');
    world.dir = dirname(world.files.caFile);
  });
  afterAll(async () => {
    for (const stop of stops.toReversed()) await stop();
  });
  return world;
}
