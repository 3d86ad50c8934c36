import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RELEASED = 'ebaf59f';
const ROOT = fileURLToPath(new URL('..', import.meta.url));
const LARGEST_ARCHIVE = 2 ** 28;

function archive(): Buffer {
  try {
    return execFileSync('git', ['archive', RELEASED], { cwd: ROOT, maxBuffer: LARGEST_ARCHIVE, stdio: 'pipe' });
  } catch (cause) {
    const advice = 'Run it in a full clone, or run `git fetch --unshallow`.';
    throw new Error(`This benchmark needs the released commit ${RELEASED}, which git cannot find here. ${advice}`, {
      cause,
    });
  }
}

/** Builds the first release from this repository's history into `folder`, and gives the path of its command. */
export function buildReleased(folder: string): string {
  const run = (program: string, args: string[], input?: Buffer) =>
    execFileSync(program, args, { cwd: folder, input, stdio: 'pipe' });
  run('tar', ['-x'], archive());
  run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline']);
  run('npm', ['run', 'build']);
  return join(folder, 'dist/src/main.js');
}
