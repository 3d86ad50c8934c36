import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { findProgram, lacks, skipLoudly } from '../support/programs.js';

/** The commit of version 0.1.0. */
const RELEASED = 'ebaf59f';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
/** Below node_modules, so that the old source finds today's packages. */
const CACHE = join(ROOT, 'node_modules', '.cache');

export function lacksRelease() {
  if (lacks('git', 'tar')) return true;
  const found = spawnSync(findProgram('git'), ['cat-file', '-e', `${RELEASED}^{commit}`], { cwd: ROOT }).status === 0;
  if (!found) skipLoudly(`this checkout lacks the released commit ${RELEASED}; fetch the whole history`);
  return !found;
}

const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));
const majorOf = (version) => /\d+/.exec(version)[0];

function todaysPackagesFit(folder) {
  return Object.entries(readJson(folder, 'package.json').dependencies).every(([name, range]) => {
    const manifest = join(ROOT, 'node_modules', name, 'package.json');
    return existsSync(manifest) && majorOf(readJson(manifest).version) === majorOf(range);
  });
}

function build(folder) {
  const archive = execFileSync(findProgram('git'), ['archive', RELEASED], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync(findProgram('tar'), ['-x', '-C', folder], { input: archive });
  if (!todaysPackagesFit(folder)) execFileSync('npm', ['ci', '--omit=dev', '--ignore-scripts'], { cwd: folder });
  execFileSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', '.', '--noCheck', '--declaration', 'false'], {
    cwd: folder,
  });
  // Tools that look for tests or settings must not find the old ones.
  rmSync(join(folder, 'test'), { recursive: true });
}

/** Builds the released version once, without its console. Gives its command, and a way to load its libraries. */
export function buildRelease() {
  const folder = join(CACHE, `certgate-${RELEASED}`);
  if (!existsSync(folder)) {
    mkdirSync(CACHE, { recursive: true });
    const draft = mkdtempSync(`${folder}-`);
    try {
      build(draft);
      // Another test file may have been quicker.
      if (!existsSync(folder)) renameSync(draft, folder);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }
  return {
    main: join(folder, 'dist/src/main.js'),
    load: (library) => import(join(folder, 'dist/src', library, 'index.js')),
  };
}
