import { once } from 'node:events';
import { connect, createServer } from 'node:tls';
import { expect } from 'vitest';
import { createGuard } from '../../../src/sdk/guard/index.js';
import { grant, HOST } from '../../support/storage-service.js';

export const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 20 });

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

let made = 0;

/** A new identity with these permissions on one volume. */
export async function holder(server, volume, permissions, fields = {}) {
  const identity = await server.identity(`holder-${++made}`);
  return { ...identity, grant: await grant(server, identity.name, volume, permissions, fields) };
}
