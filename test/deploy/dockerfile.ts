import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

// Follows the Dockerfile without an engine. Each stage is a folder, and this machine's Node stands for the base image.

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
export const readDeployFile = (name) => readFileSync(join(CHECKOUT, 'deploy/container', name), 'utf8');

const run = promisify(execFile);

async function copy(stage, stages, words) {
  const from = words[0].startsWith('--from=') && stages.get(words.shift().split('=')[1]);
  const target = join(stage.root, resolve(stage.workdir, words.pop()));
  for (const source of words) {
    if (!from && !readDeployFile('Dockerfile.dockerignore').includes(`\n!${source}\n`)) {
      throw new Error(`${source} is not in the build context`);
    }
    const path = join(from ? from.root : CHECKOUT, source);
    mkdirSync(target, { recursive: true });
    // Links do for a stage's files, which nothing changes afterwards.
    await run('cp', [from ? '-al' : '-a', existsSync(`${path}/.`) ? `${path}/.` : path, target]);
  }
}

/** Gives the last stage: its `root` folder, `env`, `user`, `entrypoint`, `cmd` and `healthcheck`. */
export async function buildImage(folder) {
  const stages = new Map();
  let stage;
  const env = { ...process.env, NODE_ENV: undefined, npm_config_prefer_offline: 'true' };
  const steps = {
    FROM(rest) {
      stage = { root: join(folder, `stage-${stages.size}`), workdir: '/' };
      stages.set(rest.split(' AS ')[1], stage);
    },
    WORKDIR: (workdir) => Object.assign(stage, { workdir }),
    COPY: (rest) => copy(stage, stages, rest.split(' ')),
    RUN: (script) => run('sh', ['-c', script], { cwd: join(stage.root, stage.workdir), env }),
    ENV: (rest) => Object.assign(stage, { env: Object.fromEntries(rest.split(' ').map((pair) => pair.split('='))) }),
    USER: (user) => Object.assign(stage, { user }),
    EXPOSE: (rest) => Object.assign(stage, { ports: rest.split(' ').map(Number) }),
    HEALTHCHECK: (rest) => Object.assign(stage, { healthcheck: JSON.parse(rest.split(' CMD ')[1]) }),
    ENTRYPOINT: (rest) => Object.assign(stage, { entrypoint: JSON.parse(rest) }),
    CMD: (rest) => Object.assign(stage, { cmd: JSON.parse(rest) }),
  };
  for (const line of readDeployFile('Dockerfile').replaceAll('\\\n', '').split('\n')) {
    const [, instruction, rest] = /^([A-Z]+) (.*)/.exec(line) ?? [];
    if (instruction) await steps[instruction](rest);
  }
  return stage;
}
