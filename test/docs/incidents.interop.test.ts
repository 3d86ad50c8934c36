import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { byCertificate, byKey, workingOn } from '../features/authn/incidents/intruder.js';
import { basic, secretOf, startLoginServer } from '../features/authn/logins/people.js';
import { adminEnv } from '../support/command.js';
import { lacks } from '../support/programs.js';
import { newKey } from '../support/server.js';
import { aGrant, anIdentity } from '../support/things.js';
import { newReader } from './reader.js';

// Each test stages the incident that a page describes, follows the page, and tries what the intruder had.

const KEYS = '/admin/api/iam/access-keys';

async function aServer(settings = {}) {
  const server = await startLoginServer(settings);
  onTestFinished(server.stop);
  return server;
}

function follow(server, page) {
  const replace = { '/var/lib/certgate': server.dataDir };
  const reader = newReader({ env: { ...adminEnv(server), CERTGATE_DATABASE_URL: server.config.databaseUrl }, replace });
  writeFileSync(join(reader.dir, 'ca.pem'), server.ca);
  return reader.follow(`docs/how-to/${page}.md`);
}

describe.skipIf(lacks('bash'))('the page', () => {
  test('on a stolen key', async () => {
    const server = await aServer();
    const [stolen, { csr, key }] = [await server.identity('web-1'), await newKey()];
    const renewed = await server.later(2000, () => stolen.ok.post('/v1/certificates/renew', { csr }));
    const loot = {
      renewed: byCertificate(renewed, key),
      key: byKey(await stolen.ok.post(KEYS, { username: 'web-1' })),
    };
    await follow(server, 'incidents/stolen-key');
    expect(await workingOn(server, loot)).toEqual([]);
  });

  test('on a guessed password', async () => {
    const server = await aServer();
    const first = readFileSync(join(server.dataDir, 'admin-password.txt'), 'utf8').trim();
    const changing = { oldPassword: first, newPassword: secretOf('admin') };
    await server.withAuthorization(basic('admin', first)).ok.post('/admin/api/auth/change-password', changing);
    await server.addUser('ana');
    const keyOf = async (username) => {
      const { accessToken } = (await server.tryLogin(username)).body;
      return byKey(await server.withAuthorization(`Bearer ${accessToken}`).ok.post(KEYS, { username }));
    };
    const loot = { admin: await keyOf('admin'), ana: await keyOf('ana') };
    await server.admin.ok.post('/v1/enrollment-tokens');
    await follow(server, 'incidents/guessed-password');
    expect(await workingOn(server, loot)).toEqual([]);
  });

  test('on a leaver', async () => {
    const server = await aServer();
    const [ana, { csr, key }] = [await server.identity('ana', { role: 'identity_manager' }), await newKey()];
    await anIdentity(server, 'ACTIVE', { name: 'web-1' });
    await aGrant({ admin: ana }, { identity: 'web-1' });
    const loot = {
      key: byKey(await ana.ok.post(KEYS, { username: await anIdentity(server) })),
      certificate: byCertificate(await ana.ok.post('/v1/identities/web-1/certificates', { csr }), key),
    };
    await follow(server, 'incidents/leaver');
    expect(await workingOn(server, loot)).toEqual([]);
  });

  test('on a leaked token', async () => {
    const server = await aServer();
    await server.admin.ok.post('/v1/groups', { name: 'web' });
    const { token } = await server.admin.ok.post('/v1/enrollment-tokens', {
      namePattern: 'web-*',
      groups: ['web'],
      maxUses: 500,
    });
    const machines = {};
    for (const name of ['web-1', 'web-2', 'web-666']) {
      const { csr, key } = await newKey(name);
      machines[name] = byCertificate(await server.anonymous.ok.post('/v1/enrollments', { csr, token }), key);
    }
    await follow(server, 'incidents/leaked-token');
    expect(await workingOn(server, machines)).toEqual(['web-1', 'web-2']);
  });

  test('on a client in a loop', async () => {
    const server = await aServer({ maxOwnCertificates: 3 });
    const [client, { csr }] = [await server.identity('web-1', { attributes: { image: '2026-12' } }), await newKey()];
    for (let tries = 0; tries < 4; tries++) await client.post('/v1/certificates/renew', { csr });
    await follow(server, 'incidents/runaway-client');
    expect((await client.get('/v1/whoami')).status).toBe(401);
  });

  test('on bringing a machine back', async () => {
    const server = await aServer();
    const old = await server.identity('web-1');
    // The manager's files are in a profile, as variables would hold for the machine's commands too.
    const { CERTGATE_CERT, CERTGATE_KEY, ...env } = adminEnv(server);
    const reader = newReader({ env });
    writeFileSync(join(reader.dir, 'ca.pem'), server.ca);
    await reader.run(`certgate profile set --cert ${CERTGATE_CERT} --key ${CERTGATE_KEY}`);
    await reader.follow('docs/how-to/reenroll.md');
    expect((await old.get('/v1/whoami')).status).toBe(401);
    expect((await reader.run('certgate --profile web-1-again whoami')).output).toMatch(/name +web-1/);
  });
});
