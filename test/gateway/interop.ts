import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../support/ports.js';
import { findProgram } from '../support/programs.js';
import { daemon } from '../support/source-servers.js';
import { issue } from '../support/storage-service.js';
import { eventually, sha256 } from './harness.js';

/** Real clients verify the gateway's certificate, and reach it by this address. certgate's own is 127.0.0.1. */
export const ADDRESS = '127.0.0.2';

/** Runs a client to its end, with none of the user's variables, and gives `{ok, output}`. */
export function runClient(program, args, env = {}) {
  return new Promise((resolve) => {
    const options = {
      env: { PATH: '/usr/bin:/bin', LANG: 'C.UTF-8', ...env },
      timeout: 100_000,
      killSignal: 'SIGKILL',
    };
    execFile(findProgram(program), args, options, (error, stdout, stderr) => {
      resolve({ ok: !error, output: stdout + stderr, stdout });
    });
  });
}

/** Starts a server that listens on this loopback port, for the tests of a file. */
export async function startDaemon(world, program, args, port) {
  const running = world.keep(daemon(findProgram(program), args, '127.0.0.1', port));
  await running.start();
  return running;
}

export function folderIn(world, name) {
  mkdirSync(join(world.dir, name), { recursive: true });
  return join(world.dir, name);
}

export function randomFile(world, name, bytes) {
  const data = randomBytes(bytes);
  return { path: world.file(name, data), hash: sha256(data) };
}

export const hashOf = (path) => sha256(readFileSync(path));

/** `certgate gateway` as a process at ADDRESS, with a certificate for that. `ports` are in the order of `listeners`. */
export async function gatewayAtAddress(world, listeners) {
  const ports = await Promise.all(listeners.map(() => freePort()));
  const placed = listeners.map((listener, at) => ({ ...listener, listen: `${ADDRESS}:${ports[at]}` }));
  const metrics = `127.0.0.1:${await freePort()}`;
  const server = await serverFiles(world);
  const { output } = await world.spawnGateway(placed, { server, metrics: { listen: metrics } });
  const bytesCarried = async () => {
    const text = await (await fetch(`http://${metrics}/metrics`)).text();
    return text.match(/(?<=^certgate_gateway_bytes_total\S+ )\d+/gm)?.reduce((sum, bytes) => sum + +bytes, 0) ?? 0;
  };
  return {
    ports,
    /** Starts a transfer, suspends the user once data flows, and gives the client's result once the gateway has cut it. */
    async suspendDuring(user, transfer) {
      const before = await bytesCarried();
      const result = transfer();
      await eventually(bytesCarried).toBeGreaterThan(before + (1 << 20));
      await world.suspend(user);
      await eventually(() => output.stderr).toMatch(
        new RegExp(`"identity":"${user.name}".*"cut":"IDENTITY_SUSPENDED"`),
      );
      return result;
    },
  };
}

async function serverFiles(world) {
  await world.server.admin.ok.patch('/v1/identities/gateway', { dnsNames: null, ipAddresses: [ADDRESS] });
  const { cert, key } = await issue(world.server, 'gateway', 'server');
  return { certFile: world.file('address.pem', cert), keyFile: world.file('address-key.pem', key) };
}
