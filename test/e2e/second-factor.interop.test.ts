import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';
import { expect, test } from 'vitest';
import { shellWord } from '../../src/cli/output.js';
import { phone, scanText } from '../features/authn/logins/authenticator.js';
import { secretOf, startLoginServer } from '../features/authn/logins/people.js';
import { MAIN } from '../support/command.js';
import { findProgram, lacks } from '../support/programs.js';
import { loginCommands } from './login-commands.js';

const { server, envOf, saved } = loginCommands();

/** Runs the command on a pseudo-terminal, and answers each prompt in turn with what its function gives. */
async function converse(args, env, answers) {
  const line = [process.execPath, MAIN, ...args].map(shellWord).join(' ');
  const child = spawn(findProgram('script'), ['-qec', line, '/dev/null'], { env: { ...env, TERM: 'xterm' } });
  const waiting = [...answers];
  let [screen, read] = ['', 0];
  child.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
    if (waiting.length === 0 || !screen.slice(read).includes(waiting[0][0])) return;
    read = screen.length;
    const [, answer] = waiting.shift();
    child.stdin.write(`${answer(stripVTControlCharacters(screen).replaceAll('\r', ''))}\r`);
  });
  const [code] = await once(child, 'close');
  expect(code, screen).toBe(0);
  expect(waiting).toEqual([]);
}

test.skipIf(lacks('script'))('at a terminal, login enrols a required factor, and asks again after a slip', async () => {
  await server.addUser('vera', { role: 'viewer' });
  const strict = await startLoginServer({ requireSecondFactor: true }, { beside: server });
  try {
    const env = { ...envOf('vera'), CERTGATE_PUBLIC_URL: strict.urls.public };
    const password = ['The password: ', () => secretOf('vera')];
    let app;
    const scanAndSlip = (screen) => {
      app = phone(new URL(scanText(screen)).searchParams.get('secret'), strict);
      return app.wrong();
    };
    await converse(['login', 'vera'], env, [
      password,
      ['for the new entry: ', scanAndSlip],
      ['Refused', () => app.now()],
    ]);
    await converse(['login'], env, [
      password,
      ['authenticator app: ', () => app.wrong()],
      ['Refused', () => app.next()],
    ]);
    expect((await saved('vera').ok.get('/v1/whoami')).name).toBe('vera');
  } finally {
    await strict.stop();
  }
});
