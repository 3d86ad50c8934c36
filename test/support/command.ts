import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { flagOf } from '../../src/core/config/names.js';
import { freePorts } from './ports.js';
import { reach } from './server.js';

export const MAIN = fileURLToPath(new URL('../../dist/src/main.js', import.meta.url));

export const scratchDir = () => mkdtempSync(join(tmpdir(), 'certgate-'));

/** Starts the built command. It never sees the real user's profiles or variables. */
export function startCommand(args, { env = {}, cwd = undefined, input = undefined, main = MAIN } = {}) {
  const clean = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('CERTGATE_')));
  const home = { CERTGATE_HOME: join(tmpdir(), `certgate-no-profiles-${process.pid}`) };
  const child = spawn(process.execPath, [main, ...args], { cwd, env: { ...clean, ...home, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text));
  child.stdin.on('error', () => {}).end(input);
  const abandon = () => child.kill('SIGTERM');
  process.on('exit', abandon);
  const ended = once(child, 'close').then(([code, signal]) => {
    process.off('exit', abandon);
    return { code, signal, ...output };
  });
  /** Resolves with the match once standard output or error shows `pattern`, and rejects if the command ends first. */
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout + output.stderr);
        if (!match) return;
        for (const stream of [child.stdout, child.stderr]) stream.off('data', look);
        resolve(match);
      };
      for (const stream of [child.stdout, child.stderr]) stream.on('data', look);
      look();
      void ended.then(({ code }) =>
        reject(new Error(`certgate ended with ${code}:\n${output.stdout}${output.stderr}`)),
      );
    });
  return { child, output, ended, printed };
}

/** Runs the built command to its end, and gives `{code, stdout, stderr}`. */
export const certgate = (args, options = {}) => startCommand(args, options).ended;

/** The variables that point the command at a server, as its admin. */
export function adminEnv({ urls, dataDir }) {
  return {
    CERTGATE_URL: urls.mtls,
    CERTGATE_PUBLIC_URL: urls.public,
    CERTGATE_CA: join(dataDir, 'ca.pem'),
    CERTGATE_CERT: join(dataDir, 'admin.pem'),
    CERTGATE_KEY: join(dataDir, 'admin-key.pem'),
  };
}

export function toFlags(settings) {
  return Object.entries(settings).flatMap(([key, value]) =>
    value === true ? [flagOf(key)] : [flagOf(key), String(value)],
  );
}

/**
 * Runs `certgate serve` as a process, on the embedded PostgreSQL unless `settings` name another. Give the returned
 * `settings` again to restart it. A further node's `adminDir` is the first node's data directory. The caller removes
 * `dataDir`.
 */
export async function spawnServer(given = {}, { adminDir = undefined, ...options } = {}) {
  const settings = { ...(await freePorts()), ...given, dataDir: given.dataDir ?? scratchDir() };
  const command = startCommand(['serve', ...toFlags(settings)], options);
  await command.printed(/certgate is ready/);
  const callers = reach(settings, adminDir);
  return {
    ...callers,
    ...command,
    settings,
    async stop(signal = 'SIGTERM') {
      command.child.kill(signal);
      const result = await command.ended;
      callers.hangUp();
      return result;
    },
  };
}
