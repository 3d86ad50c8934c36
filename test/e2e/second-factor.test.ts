import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { phone, scanText } from '../features/authn/logins/authenticator.js';
import { secretOf, startLoginServer } from '../features/authn/logins/people.js';
import { MAIN } from '../support/command.js';
import { loginCommands } from './login-commands.js';

const { server, asAdmin, envOf, as, saved } = loginCommands();

/** Runs `second-factor enroll`, scans the QR code that it draws, and types the code. */
async function enroll(name, args, env = {}) {
  const child = spawn(process.execPath, [MAIN, 'second-factor', 'enroll', ...args], {
    env: { ...envOf(name), CERTGATE_PASSWORD: secretOf(name), ...env },
  });
  let shown = '';
  let app;
  child.stderr.setEncoding('utf8').on('data', (text) => {
    shown += text;
    if (app || !shown.includes('for the new entry')) return;
    app = phone(new URL(scanText(shown)).searchParams.get('secret'), server);
    child.stdin.write(`${app.now()}\r\n`);
  });
  const [code] = await once(child, 'close');
  expect(code, shown).toBe(0);
  expect(shown.replaceAll(' ', '')).toContain(app.secret);
  return app;
}

test('a person who must have a second factor is told how to enrol one, and is then logged in', async () => {
  await server.addUser('vera', { role: 'viewer', requirePasswordChange: true });
  const strict = await startLoginServer({ requireSecondFactor: true, mtlsOnly: true }, { beside: server });
  try {
    const there = { CERTGATE_PUBLIC_URL: strict.urls.public };
    const passwords = { CERTGATE_PASSWORD: secretOf('vera'), CERTGATE_NEW_PASSWORD: 'her own password' };
    const refused = await as('vera', ['login', 'vera'], { ...there, ...passwords });
    expect(refused.code).toBe(4);
    expect(refused.stderr).toContain('certgate second-factor enroll vera');
    await enroll('vera', ['vera'], { ...there, CERTGATE_PASSWORD: 'her own password' });
    expect((await saved('vera').ok.get('/v1/whoami')).name).toBe('vera');
  } finally {
    await strict.stop();
  }
});

test('a person enrols, logs in with a code, replaces and removes the factor, and a manager resets it', async () => {
  await server.addUser('ann');
  const asAnn = (...args) => as('ann', args, { CERTGATE_PASSWORD: secretOf('ann') });
  await asAnn('login', 'ann');
  const first = await enroll('ann', []);
  const without = await asAnn('login');
  expect(without.code).toBe(4);
  expect(without.stderr).toContain('--code');
  expect((await asAnn('login', '--code', first.next())).stdout).toContain('Logged in as ann');

  const second = await enroll('ann', ['--code', first.next()]);
  expect((await asAnn('second-factor', 'remove', '--code', second.next())).stdout).toContain('Removed');
  expect(JSON.parse((await asAnn('second-factor', 'show', '--json')).stdout).state).toBe('none');

  await enroll('ann', []);
  expect((await asAdmin(['second-factor', 'reset', 'ann'])).stdout).toContain('Removed the second factor of ann');
  expect((await saved('ann').get('/v1/whoami')).body.code).toBe('CERTIFICATE_REVOKED');
});
