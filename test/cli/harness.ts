import { mkdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, vi } from 'vitest';
import { readCertificates, sha256Hex } from '../../ca/index.js';
import { run } from '../../src/cli/program.js';
import { adminEnv, scratchDir } from '../support/command.js';
import { startServer } from '../support/server.js';

/** Runs a command line in this process, which costs a hundredth of starting one. Only one may run at a time. */
export async function runHere(line, env = {}) {
  const output = { stdout: '', stderr: '' };
  const spies = Object.keys(output).map((stream) =>
    vi.spyOn(process[stream], 'write').mockImplementation((text) => {
      output[stream] += text;
      return true;
    }),
  );
  for (const name of Object.keys(process.env)) if (name.startsWith('CERTGATE_')) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const listeners = process.stdout.listeners('error');
  try {
    await run(Array.isArray(line) ? line : line.split(' '));
    return { code: process.exitCode ?? 0, ...output };
  } finally {
    process.exitCode = undefined;
    vi.unstubAllEnvs();
    for (const spy of spies) spy.mockRestore();
    for (const added of process.stdout.listeners('error'))
      if (!listeners.includes(added)) process.stdout.off('error', added);
  }
}

/** Runs command lines with these variables. `ok` insists on exit code 0, and `json` also gives the parsed output. */
export function user(env) {
  const cli = (line, more = {}) => runHere(line, { ...env, ...more });
  cli.ok = async (line, more) => {
    const result = await cli(line, more);
    expect(result.code, result.stderr).toBe(0);
    return result;
  };
  cli.json = async (line, more) =>
    JSON.parse((await cli.ok([...(Array.isArray(line) ? line : line.split(' ')), '--json'], more)).stdout);
  return Object.assign(cli, { env });
}

/** One server and one scratch folder for a test file. */
export function useServer(settings = {}) {
  const root = scratchDir();
  let made = 0;
  const world = {
    server: undefined,
    admin: undefined,
    fingerprint: undefined,
    /** A path in a folder of its own. */
    path: (name) => join(world.folder(), name),
    folder() {
      const folder = join(root, String(made++));
      mkdirSync(folder);
      return folder;
    },
    file(name, content) {
      const path = world.path(name);
      writeFileSync(path, content);
      return path;
    },
    /** Someone who knows the addresses, and has no files yet. */
    newcomer() {
      const { mtls, public: open } = world.server.urls;
      const home = world.folder();
      const cli = user({ CERTGATE_HOME: home, CERTGATE_URL: mtls, CERTGATE_PUBLIC_URL: open });
      return Object.assign(cli, { saved: (name) => join(home, 'default', name) });
    },
    /** The same after enrolling with a token. */
    async machine(name) {
      const { token } = await world.server.admin.ok.post('/v1/enrollment-tokens', {});
      const cli = world.newcomer();
      await cli.ok(`enroll ${name} --ca-fingerprint ${world.fingerprint}`, { CERTGATE_ENROLLMENT_TOKEN: token });
      return cli;
    },
  };
  beforeAll(async () => {
    world.server = await startServer(settings);
    world.admin = user({ ...adminEnv(world.server), CERTGATE_HOME: world.folder() });
    world.fingerprint = sha256Hex(readCertificates(world.server.ca)[0]);
  });
  afterAll(async () => {
    await world.server?.stop();
    rmSync(root, { recursive: true, force: true });
  });
  return world;
}

export const modeOf = (file) => statSync(file).mode & 0o777;
export const failing = (code, pattern) => ({ code, stderr: expect.stringMatching(pattern) });

/** A text file as Windows and editors save it. */
export const SAVED_FORMS = {
  'a BOM and CRLF': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
  'UTF-16': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
};
