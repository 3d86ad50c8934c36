import { once } from 'node:events';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { expect } from 'vitest';
import { createGuard } from '../../../src/sdk/guard/index.js';
import { newKey } from '../../support/server.js';

export const HOST = 'files.localhost';

export const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 20 });

export async function issue(server, name, usage = 'client') {
  const { key, csr } = await newKey();
  const issued = await server.admin.ok.post(`/v1/identities/${name}/certificates`, { csr, usage });
  return { ...issued, cert: issued.certificate + issued.chain, key };
}

/** A storage service's identity, and the guard options that name its files. */
export async function serviceFiles(server, name, role = 'storage_service') {
  const dir = mkdtempSync(join(server.dataDir, 'service-'));
  const write = (file, text) => {
    writeFileSync(join(dir, file), text);
    return join(dir, file);
  };
  const own = await server.identity(name, { kind: 'service', role, dnsNames: [HOST] });
  const shown = await issue(server, name, 'server');
  return {
    url: server.urls.mtls,
    caFile: write('ca.pem', server.ca),
    certFile: write('client.pem', own.cert),
    keyFile: write('client-key.pem', own.key),
    server: { certFile: write('server.pem', shown.cert), keyFile: write('server-key.pem', shown.key) },
  };
}

/** A guard on a real TLS server. `dial` connects a client, and gives both ends. */
export async function startGuarded(server, options, tls = {}) {
  const errors = [];
  // Patient, since a loaded machine must not look like an outage.
  const patient = { leaseMs: 20_000, timeoutMs: 20_000, onError: (error) => errors.push(error) };
  const guard = await createGuard({ ...patient, ...options });
  const listener = guard.attach(createServer({ ...guard.tlsOptions(), ...tls }));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const clients = [];
  return {
    guard,
    errors,
    async dial({ cert, key, session, ca = server.ca } = {}) {
      const accepted = new Promise((resolve, reject) => {
        const settle = (how) => (value) => {
          listener.removeListener('secureConnection', arrived).removeListener('tlsClientError', failed);
          how(value);
        };
        const [arrived, failed] = [settle(resolve), settle(reject)];
        listener.on('secureConnection', arrived).on('tlsClientError', failed);
      });
      const { port } = listener.address();
      const client = connect({ host: '127.0.0.1', port, servername: HOST, ca, cert, key, session });
      const ticket = new Promise((resolve) => client.once('session', resolve));
      clients.push(client.on('error', () => {}).resume());
      return { client, ticket, socket: (await accepted).on('error', () => {}).resume() };
    },
    async stop() {
      for (const client of clients) client.destroy();
      listener.close();
      await guard.close();
    },
  };
}

export async function createVolumes(server, volumesByGroup) {
  for (const [volumeGroup, volumes] of Object.entries(volumesByGroup)) {
    await server.admin.ok.post('/v1/volume-groups', { name: volumeGroup });
    for (const name of volumes) await server.admin.ok.post('/v1/volumes', { name, volumeGroup });
  }
}

export function grant(server, identity, target, permissions, fields = {}) {
  const policy = { subject: { identity }, scope: 'volume', target, permissions, ...fields };
  return server.admin.ok.post('/v1/access-policies', policy);
}

let made = 0;

/** A new identity with these permissions on one volume. */
export async function holder(server, volume, permissions, fields = {}) {
  const identity = await server.identity(`holder-${++made}`);
  return { ...identity, grant: await grant(server, identity.name, volume, permissions, fields) };
}
