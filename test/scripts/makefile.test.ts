import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { project } from './project.js';

/** A checkout whose `node` reports `version`, and whose `npm` prints what it is asked to do. */
function checkout(version, files = {}) {
  const root = project({
    Makefile: readFileSync('Makefile', 'utf8'),
    'scripts/check-node': readFileSync('scripts/check-node', 'utf8'),
    'package-lock.json': '',
    'bin/node': `#!/bin/sh\necho ${version}`,
    'bin/npm': '#!/bin/sh\necho "npm $1"; mkdir -p node_modules',
    ...files,
  });
  const env = { PATH: `${root}/bin:${process.env.PATH}` };
  return { root, make: (goal) => spawnSync('make', ['--silent', goal], { cwd: root, env, encoding: 'utf8' }) };
}

describe('make', () => {
  const oldest = JSON.parse(readFileSync('package.json', 'utf8')).engines.node.replace('>=', '');

  it.each(['v8.20.0', 'v18.20.8', 'v20.9.0', 'v20.18.3'])('refuses Node %s before it installs anything', (version) => {
    const { status, stdout, stderr } = checkout(version).make('run');
    expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
    expect(stderr).toContain(`needs Node.js ${oldest} or later with npm, and this is Node.js ${version}`);
  });

  it.each([`v${oldest}.0`, 'v24.0.0'])('installs and builds on Node %s', (version) => {
    expect(checkout(version).make('build')).toMatchObject({ status: 0, stdout: 'npm ci\nnpm run\n' });
  });

  it('installs again only when the lock file is newer than the installation', () => {
    const { root, make } = checkout('v24.0.0');
    make('build');
    expect(make('build').stdout).toBe('npm run\n');
    utimesSync(join(root, 'node_modules/.package-lock.json'), 1, 1);
    expect(make('build').stdout).toBe('npm ci\nnpm run\n');
  });

  const tools = {
    'scripts/install-programs': '#!/bin/sh\necho "install-programs $*"',
    'node_modules/.bin/vitest': '#!/bin/sh\necho "vitest $*"',
  };

  it('runs the basic tests without installing a system package', () => {
    const { stdout } = checkout('v24.0.0', tools).make('test');
    expect(stdout).toBe('npm ci\nvitest run --project basic\n');
  });

  it('installs the outside programs before it runs the interop tests', () => {
    const { stdout } = checkout('v24.0.0', tools).make('test-interop');
    expect(stdout).toBe('npm ci\ninstall-programs test-interop\nvitest run --project interop\n');
  });

  it('cleans away the build and keeps the development data', () => {
    const { root, make } = checkout('v24.0.0', { 'dist/a.js': '', 'certs-dev/master.key': '' });
    make('clean');
    expect(existsSync(join(root, 'dist'))).toBe(false);
    expect(existsSync(join(root, 'certs-dev/master.key'))).toBe(true);
  });
});
