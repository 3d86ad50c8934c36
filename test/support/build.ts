import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const SETTINGS = ['package.json', 'package-lock.json', 'tsconfig.json'];

const STEPS = [
  {
    name: 'node',
    // Declarations would take four fifths of the time, and only `make build` keeps them up to date.
    commands: ['tsc -p . --noCheck --declaration false', 'vite build -c src/cli/vite.config.ts'],
    inputs: ['ca', 'migrations', 'src'],
    outputs: ['dist/ca', 'dist/migrations', 'dist/src', 'dist/command'],
  },
  {
    name: 'console',
    commands: ['vite build src/console'],
    // The console, and all that scripts/imports/layers.ts lets it import.
    inputs: ['src/console', 'src/sdk', 'src/api', 'src/policy', 'ca'],
    outputs: ['dist/console'],
  },
];

/** The files at or below `paths`, relative to `root`. */
function filesIn(root, paths) {
  return paths.flatMap((path) => {
    const stats = statSync(join(root, path), { throwIfNoEntry: false });
    if (!stats?.isDirectory()) return stats ? [path] : [];
    const entries = readdirSync(join(root, path)).map((name) => join(path, name));
    return filesIn(root, entries.sort());
  });
}

function digestOf(root, paths) {
  const hash = createHash('sha256');
  for (const file of filesIn(root, paths)) hash.update(`\0${file}\0`).update(readFileSync(join(root, file)));
  return hash.digest('hex');
}

/** The compiler never removes what it made from a file that has since been moved or deleted. */
function removeOrphans(root) {
  for (const file of filesIn(root, ['dist'])) {
    const [, source] = /^dist\/(?!console\/|command\/)(.*)\.(?:js|d\.ts)$/.exec(file) ?? [];
    if (source && !existsSync(join(root, `${source}.ts`))) rmSync(join(root, file));
  }
}

async function runIfStale(root, { name, commands, inputs, outputs }) {
  const stampFile = join(root, 'dist', `.${name}-stamp`);
  // The inputs are read first, so that a file that is saved during the build is built by the next.
  const inputDigest = digestOf(root, [...SETTINGS, ...inputs]);
  const stamp = () => `${inputDigest} ${digestOf(root, outputs)}`;
  if (existsSync(stampFile) && readFileSync(stampFile, 'utf8') === stamp()) return;

  const options = { cwd: root, env: { ...process.env, NODE_ENV: 'production' } };
  for (const [tool, ...args] of commands.map((command) => command.split(' '))) {
    await promisify(execFile)(`node_modules/.bin/${tool}`, args, options).catch((error) => {
      throw new Error(`The build failed:\n${error.stdout}${error.stderr}`);
    });
  }
  writeFileSync(stampFile, stamp());
}

/** Brings dist/ up to date without checking types. A step is left out if its inputs and outputs are as it left them. */
export async function buildWhatChanged(root) {
  removeOrphans(root);
  await Promise.all(STEPS.map((step) => runIfStale(root, step)));
}
