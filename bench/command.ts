import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { adminEnv, certgate, MAIN, spawnServer } from '../test/support/command.js';
import { alternate, atMost, figure, type Result } from './result.js';

const TARGET = 2.5;
const ROUNDS = 15;
const BARE_CLIENT = fileURLToPath(new URL('bare-client.cjs', import.meta.url));

/** Milliseconds from starting Node with these arguments until it has ended. */
async function timeNode(args: string[], env: NodeJS.ProcessEnv): Promise<number> {
  const start = performance.now();
  const { status, stderr } = spawnSync(process.execPath, args, { env });
  if (status !== 0) throw new Error(`node ${args.join(' ')} ended with ${status}: ${stderr}`);
  return performance.now() - start;
}

async function compare(setting: string, bareClient: string[], env: NodeJS.ProcessEnv): Promise<Result[]> {
  const { whoami, bare, nothing } = await alternate(
    {
      whoami: () => timeNode([MAIN, 'whoami'], env),
      bare: () => timeNode(bareClient, env),
      nothing: () => timeNode(['-e', '0'], env),
    },
    { rounds: ROUNDS },
  );
  return [
    atMost(
      TARGET,
      `Command, ${setting}: \`certgate whoami\` with a profile, against \`node -e 0\``,
      'ms',
      whoami,
      nothing,
    ),
    figure(`Command, ${setting}: the same call by bare node:https, against \`node -e 0\``, 'ms', bare, nothing),
  ];
}

export async function run(): Promise<Result[]> {
  const server = await spawnServer();
  try {
    const home = { CERTGATE_HOME: join(server.dataDir, 'profiles') };
    await certgate(['profile', 'set'], { env: { ...adminEnv(server), ...home } });
    const bareClient = [BARE_CLIENT, server.urls.mtls, server.dataDir];
    const results = await compare('plain', bareClient, home);
    // Node parses its built-in root certificates for the first TLS connection. With this variable it does so at every
    // start, even for `-e 0`, which flatters the ratio.
    const { NODE_EXTRA_CA_CERTS } = process.env;
    if (NODE_EXTRA_CA_CERTS) {
      results.push(...(await compare('with NODE_EXTRA_CA_CERTS', bareClient, { ...home, NODE_EXTRA_CA_CERTS })));
    }
    return results;
  } finally {
    await server.stop();
    rmSync(server.dataDir, { recursive: true, force: true });
  }
}
