import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { adminEnv, certgate, MAIN, spawnServer } from '../test/support/command.js';
import { alternate, atMost, type Result } from './result.js';

const TARGET = 2.5;
const ROUNDS = 41;

/** Milliseconds from starting Node with these arguments until it has ended. */
async function timeNode(args: string[], env: NodeJS.ProcessEnv): Promise<number> {
  const start = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args, { env });
  if (status !== 0) throw new Error(`node ${args.join(' ')} ended with ${status}: ${stderr}`);
  return performance.now() - start;
}

async function whoami(name: string, env: NodeJS.ProcessEnv): Promise<Result> {
  const { ours, peer } = await alternate(
    { ours: () => timeNode([MAIN, 'whoami'], env), peer: () => timeNode(['-e', '0'], env) },
    { rounds: ROUNDS },
  );
  return atMost(TARGET, name, 'ms', ours, peer);
}

/** `ratio` is our time over the peer's, and must be at most `target`. */
export async function run(): Promise<Result[]> {
  const server = await spawnServer();
  try {
    const home = { CERTGATE_HOME: join(server.dataDir, 'profiles') };
    await certgate(['profile', 'set'], { env: { ...adminEnv(server), ...home } });
    const name = 'Command: `certgate whoami` with a profile, against `node -e 0`';
    const results = [await whoami(name, home)];
    // Node reads these certificates at every start, which slows both sides alike and so flatters the ratio.
    const { NODE_EXTRA_CA_CERTS } = process.env;
    if (NODE_EXTRA_CA_CERTS) {
      results.push(await whoami(`${name}, both with NODE_EXTRA_CA_CERTS`, { ...home, NODE_EXTRA_CA_CERTS }));
    }
    return results;
  } finally {
    await server.stop();
    rmSync(server.dataDir, { recursive: true, force: true });
  }
}
