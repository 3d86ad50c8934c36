import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adminPasswordFile } from '../../src/features/authn/logins/first-password.js';
import { startCommand } from '../support/command.js';
import { startOidc } from '../support/oidc.js';
import { loginCommands } from './login-commands.js';

const { server, home, asAdmin, envOf, as, saved } = loginCommands();

test('a person is created, logs in, changes the password, sponsors a machine and logs out', async () => {
  const created = await asAdmin(['user', 'create', 'ann', '--new-password-file', '-'], {
    input: '\uFEFFfirst password\r\n',
  });
  expect(created.stdout).toBe('Created ann, who is ACTIVE.\n');
  expect((await as('ann', ['login', 'ann'], { CERTGATE_PASSWORD: 'wrong' })).code).toBe(4);
  expect(existsSync(join(home, 'ann'))).toBe(false);
  const login = await as('ann', ['login', 'ann', '--ttl', '48h', '--json'], { CERTGATE_PASSWORD: 'first password' });
  expect(Math.round((Date.parse(JSON.parse(login.stdout).notAfter) - Date.now()) / 3_600_000)).toBe(48);
  expect(login.stdout).not.toContain('cgrt_');
  for (const file of ['key.pem', 'cert.pem.login']) expect(statSync(join(home, 'ann', file)).mode & 0o777).toBe(0o600);

  const first = saved('ann');
  await as('ann', ['password', 'change'], {
    CERTGATE_PASSWORD: 'first password',
    CERTGATE_NEW_PASSWORD: 'second password',
  });
  const current = saved('ann');
  expect([(await first.get('/v1/whoami')).status, (await current.get('/v1/whoami')).status]).toEqual([401, 200]);

  expect((await as('ann', ['machine', 'register', 'laptop'])).stdout).toContain('laptop is PENDING_APPROVAL');
  expect((await server.admin.ok.post('/v1/identities/laptop/approve')).sponsor).toBe('ann');
  await as('ann', ['machine', 'register', 'laptop']);
  expect((await saved('ann/machine').ok.get('/v1/whoami')).name).toBe('laptop');

  await server.admin.ok.post('/v1/identities/ann/suspend');
  expect((await as('ann', ['logout'])).stdout).toContain('Logged ann out');
  expect((await current.get('/v1/whoami')).body.code).toBe('CERTIFICATE_REVOKED');
  expect(readdirSync(join(home, 'ann')).sort()).toEqual(['ca.pem', 'machine', 'profile.json']);
});

test("the admin's first login changes the password, and never replaces admin.pem", async () => {
  const args = ['login', 'admin', '--password-file', adminPasswordFile(server.config)];
  const [over, out] = await Promise.all([asAdmin(args), asAdmin(['logout'])]);
  expect([over.code, over.stderr]).toEqual([2, expect.stringContaining('did not come from a login')]);
  expect([out.code, out.stderr]).toEqual([1, expect.stringContaining('is not from a login')]);
  await as('root', args, { CERTGATE_NEW_PASSWORD: 'chosen by the admin' });
  expect((await saved('root').ok.get('/v1/whoami')).role).toBe('super_admin');
});

test('a manager resets a password and rotates the token key', async () => {
  await server.addUser('bob');
  const { byToken } = await server.logIn('bob');
  await asAdmin(['token-key', 'rotate', '--revoke-old']);
  expect((await byToken.get('/v1/whoami')).body.code).toBe('INVALID_TOKEN');
  const { stdout } = await asAdmin(['password', 'reset', 'bob']);
  expect((await server.logIn('bob', { password: stdout.trim() })).requirePasswordChange).toBe(true);
});

test('an OIDC login shows a code, and ends with a certificate', async () => {
  const oidc = await startOidc();
  try {
    oidc.addUser('cy');
    await server.admin.ok.put('/v1/sources/sso', oidc.settings({ autoApprove: true }));
    const command = startCommand(['login', '--source', 'sso'], { env: envOf('sso') });
    const [, code] = await command.printed(/the code (\S+)\n/);
    await oidc.completeDeviceLogin(code, 'cy');
    expect((await command.ended).stdout).toContain('Logged in as cy');
    expect((await saved('sso').ok.get('/v1/whoami')).name).toBe('cy');
  } finally {
    await oidc.destroy();
  }
});
