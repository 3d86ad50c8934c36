import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../../../src/core/config/load.js';
import { adminPasswordFile, giveFirstPassword } from '../../../../src/features/authn/logins/first-password.js';
import { CAPABILITIES } from '../../../../src/server/capabilities.js';
import { recoverAdmin } from '../../../../src/server/setup/recover.js';
import { dump, refusal, startLoginServer } from './people.js';

async function start(...args) {
  const server = await startLoginServer(...args);
  onTestFinished(server.stop);
  return server;
}

const written = ({ config }) => readFileSync(adminPasswordFile(config), 'utf8').trim();

test('under --dev it is "admin", which only a --dev node takes, and only for changing it', async () => {
  const dev = await start({ dev: true });
  const other = await start({}, { beside: dev });
  expect(existsSync(adminPasswordFile(dev.config))).toBe(false);
  const login = await dev.logIn('admin', { password: 'admin' });
  expect(login).toMatchObject({ requirePasswordChange: true, isAdmin: true, byCertificate: undefined });
  expect(decodeJwt(login.accessToken).aud).toBe('certgate:change-password');
  expect(refusal(await login.byToken.get('/v1/identities'))).toEqual([403, 'PASSWORD_CHANGE_REQUIRED']);
  expect((await dev.admin.get('/v1/identities')).status).toBe(200);

  const body = { oldPassword: 'admin', newPassword: 'a proper password' };
  expect((await other.tryLogin('admin', { password: 'admin' })).status).toBe(401);
  const elsewhere = other.withAuthorization(`Bearer ${login.accessToken}`);
  expect((await elsewhere.post('/admin/api/auth/change-password', body)).status).toBe(401);
  await login.byToken.ok.post('/admin/api/auth/change-password', body);
  const { byCertificate } = await other.logIn('admin', { password: body.newPassword });
  expect((await byCertificate.get('/v1/identities')).status).toBe(200);
});

test('otherwise it is random, in a private file, and hashed at the recommended cost', async () => {
  const server = await start({ passwordIterations: undefined });
  expect(statSync(adminPasswordFile(server.config)).mode & 0o777).toBe(0o600);
  expect(written(server)).toMatch(/^\w{20}$/);
  expect(await dump(server)).toContain('$pbkdf2-sha256$i=600000$');
  expect((await server.logIn('admin', { password: written(server) })).requirePasswordChange).toBe(true);
});

test('a given one is used, and admin recover replaces it with a random one', async () => {
  const password = 'from the variable';
  const server = await start({ adminPassword: password });
  expect(existsSync(adminPasswordFile(server.config))).toBe(false);
  const { byToken, requirePasswordChange } = await server.logIn('admin', { password });
  expect(requirePasswordChange).toBe(true);
  await recoverAdmin(server.core, CAPABILITIES, 'admin');
  expect((await server.tryLogin('admin', { password })).status).toBe(401);
  expect(refusal(await byToken.get('/v1/whoami'))).toEqual([401, 'LOGIN_ENDED']);
  expect((await server.logIn('admin', { password: written(server) })).requirePasswordChange).toBe(true);
  await recoverAdmin(server.core, CAPABILITIES, 'rescuer');
  expect((await server.logIn('rescuer', { password: written(server) })).isAdmin).toBe(true);
});

test('set-up refuses "admin" as a given one, before it stores anything', () => {
  const config = loadConfig({ dataDir: join(tmpdir(), randomUUID()) }, { CERTGATE_ADMIN_PASSWORD: 'admin' });
  const give = () => giveFirstPassword(undefined, { config, admin: { name: 'admin' } });
  expect(give).toThrow('CERTGATE_ADMIN_PASSWORD must be at least 8');
});
