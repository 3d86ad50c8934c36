import { execFile } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ORDINARY_UID } from '../core/db/embedded-harness.js';
import { scratchDir, spawnServer } from '../support/command.js';
import { lacks } from '../support/programs.js';
import { playWithCurl } from './curl-story.js';

const SLOW_MS = 900_000;
const folder = scratchDir();
/** Packing builds, so it works on a copy: other tests are running from the checkout's dist/. */
const source = join(folder, 'source');

// What npm tells a script that it runs would point a nested npm back at the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_)|^npm_config_(local_)?prefix$/i.test(name)),
);
const run = (cwd, program, args, options = {}) => promisify(execFile)(program, args, { cwd, env, ...options });

async function install(name, from) {
  const prefix = join(folder, name);
  mkdirSync(prefix);
  writeFileSync(join(prefix, 'package.json'), '{}');
  await run(prefix, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', from]);
  return join(prefix, 'node_modules/.bin/certgate');
}

afterAll(() => rmSync(folder, { recursive: true }));

describe.skipIf(lacks('git', 'openssl', 'curl'))('installed outside the checkout', () => {
  beforeAll(async () => {
    chmodSync(folder, 0o755);
    const filter = (path) => !/^(\.git|node_modules|dist|certs-dev)$/.test(relative('.', path));
    cpSync('.', source, { recursive: true, filter });
    const author = ['-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false'];
    for (const args of ['init -q', 'add -A', 'commit -qm copy'])
      await run(source, 'git', [...author, ...args.split(' ')]);
    symlinkSync(realpathSync('node_modules'), join(source, 'node_modules'));
  });

  it.concurrent('from npm pack, the demo plays the story as an ordinary user and leaves nothing behind', {
    timeout: SLOW_MS,
  }, async () => {
    await run(source, 'npm', ['pack', '--pack-destination', folder]);
    const main = await install(
      'packed',
      join(
        folder,
        readdirSync(folder).find((name) => name.endsWith('.tgz')),
      ),
    );
    const home = join(folder, 'home');
    mkdirSync(home);
    const account = process.getuid() === 0 && { uid: ORDINARY_UID, gid: ORDINARY_UID };
    if (account) chownSync(home, account.uid, account.gid);
    // A variable meant for a real server must not reach the demo's.
    const own = { PATH: env.PATH, HOME: home, TMPDIR: home, CERTGATE_DATABASE_URL: 'not a URL' };
    const { stdout } = await run(home, join(source, 'examples/demo.sh'), [main], { ...account, env: own });
    expect(stdout.match(/(?<=^ {2}(?:allowed|denied): )\w+/gm)).toEqual([
      'NO_GRANT',
      'GRANTED',
      'IDENTITY_SUSPENDED',
      'GRANTED',
      'IDENTITY_REVOKED',
    ]);
    expect(readdirSync(home)).toEqual([]);
  });

  it.concurrent('from a git URL, `certgate serve` plays the story', { timeout: SLOW_MS }, async () => {
    const main = await install('cloned', `git+file://${source}`);
    expect((await run(folder, main, ['--version'])).stdout).toMatch(/^\d+\.\d+\.\d+/);
    const server = await spawnServer({ dataDir: join(folder, 'data') }, { main, cwd: folder });
    await playWithCurl(server).finally(server.stop);
  });
});
