import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { buildWhatChanged } from '../support/build.js';
import { findProgram, lacks } from '../support/programs.js';
import { vectorsDir } from '../support/vectors.js';
import { project } from './project.js';

describe('a test of the basic tier', () => {
  it('is sent to the other tier when it asks for an outside program, outside files or a skip', () => {
    expect(() => findProgram('curl')).toThrow('*.interop.test.ts');
    expect(() => lacks('openssl')).toThrow('*.interop.test.ts');
    expect(vectorsDir).toThrow('*.interop.test.ts');
  });

  it('finds OpenSSL on the PATH, and no outside program', () => {
    expect(spawnSync('openssl', ['version']).status).toBe(0);
    for (const name of ['git', 'curl', 'ps']) expect(spawnSync(name, ['--version']).error?.code, name).toBe('ENOENT');
  });
});

describe('the build before the tests', () => {
  /** A checkout that is built once, by tools that note each of their runs. */
  async function built() {
    const tool = (name, output) => `#!/bin/sh\necho ${name} >> runs; mkdir -p dist/src dist/console; touch ${output}`;
    const root = project({
      'node_modules/.bin/tsc': tool('tsc', 'dist/src/main.js'),
      'node_modules/.bin/vite': tool('vite', 'dist/console/app.js'),
      'src/main.ts': '',
      'src/api/endpoints.ts': '',
      'dist/src/moved.js': '',
    });
    const path = (file) => join(root, file);
    const toolsRun = async () => {
      writeFileSync(path('runs'), '');
      await buildWhatChanged(root);
      return readFileSync(path('runs'), 'utf8').split('\n').filter(Boolean).sort();
    };
    expect(await toolsRun()).toEqual(['tsc', 'vite', 'vite']);
    return { path, toolsRun };
  }

  it('runs only the tools whose inputs or outputs have changed', async () => {
    const { path, toolsRun } = await built();
    expect(await toolsRun()).toEqual([]);
    writeFileSync(path('src/main.ts'), 'changed');
    expect(await toolsRun()).toEqual(['tsc', 'vite']);
    writeFileSync(path('src/api/endpoints.ts'), 'changed');
    expect(await toolsRun()).toEqual(['tsc', 'vite', 'vite']);
    rmSync(path('dist/console/app.js'));
    expect(await toolsRun()).toEqual(['vite']);
  });

  it('removes what was built from a file that is gone', async () => {
    const { path } = await built();
    expect(existsSync(path('dist/src/moved.js'))).toBe(false);
    expect(existsSync(path('dist/src/main.js'))).toBe(true);
  });

  it('fails until the fault is mended', async () => {
    const { path, toolsRun } = await built();
    writeFileSync(path('src/main.ts'), 'changed');
    writeFileSync(path('node_modules/.bin/tsc'), '#!/bin/sh\necho syntax error; exit 1');
    await expect(toolsRun()).rejects.toThrow('syntax error');
    await expect(toolsRun()).rejects.toThrow('syntax error');
  });
});
