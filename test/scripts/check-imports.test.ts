import { spawnSync } from 'node:child_process';
import { relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkImports } from '../../scripts/imports/rules.js';
import { project } from './project.js';

const check = (files) => checkImports(project(files));

describe('layers', () => {
  const everything = 'ca migrations policy api client guard console cli cli/local config db policy-store';
  const pathOf = (name) => (['ca', 'migrations'].includes(name) ? name : `src/${name}`);

  it.each([
    ['ca', 'ca'],
    ['migrations', 'migrations'],
    ['policy', 'policy'],
    ['api', 'ca policy api'],
    ['client', 'ca policy api client'],
    ['guard', 'ca policy api client guard'],
    ['console', 'ca policy api client console'],
    ['cli', 'ca policy api client cli cli/local config'],
    ['cli/local', everything],
    ['db', everything],
    ['policy-store', everything],
  ])('lets %s import %s, and no more', (from, expected) => {
    const accepted = everything.split(' ').filter((to) => {
      const files = {
        [`${pathOf(from)}/deep/a.ts`]: `import './${relative(`${pathOf(from)}/deep`, pathOf(to))}/b.js';`,
        [`${pathOf(to)}/b.ts`]: '',
      };
      return check(files).length === 0;
    });
    expect(accepted.join(' ')).toBe(expected);
  });

  it.each([
    "import { b } from '../db/b.js';",
    "import type { B } from '../db/b.js';",
    'import {\n  type B } from "../db/b.js";',
    "export { b } from '../db/b.js';",
    "export type * from '../db/b.js';",
    "const page = <p onClick={() => import('../db/b.js')}>it's here</p>;",
    'await import(`../db/b.js`);',
    "type B = import('../db/b.js').B;",
    "import b = require('../db/b.js');",
    "import '../db/b';",
    "import '../api/../db/b.ts';",
  ])('sees %j', (code) => {
    expect(check({ 'src/console/a.tsx': code, 'src/db/b.ts': '' })).toEqual([
      expect.stringMatching(/^src\/console\/a.tsx:\d imports src\/db\/b.ts, but src\/console may import only src\/api/),
    ]);
  });

  it('passes over packages, comments and strings', () => {
    const code = `import 'node:fs'; import 'zod';\n// import '../src/b.js'\nconst s = "import '../src/b.js'";`;
    expect(check({ 'ca/a.ts': code, 'src/b.ts': '' })).toEqual([]);
  });

  it('refuses a computed name only where imports are restricted', () => {
    expect(check({ 'ca/a.ts': '// é→\nawait import(name);', 'src/b.ts': 'await import(name);' })).toEqual([
      'ca/a.ts:2 imports a computed name, but ca may import nothing else of ours',
    ]);
  });
});

describe('cycles', () => {
  it('finds one that is closed by a type, a dynamic import and an index file', () => {
    const files = {
      'src/a.ts': "import './b.js';",
      'src/b.ts': "import type { C } from './c.js';",
      'src/c.tsx': "await import('./d');",
      'src/d/index.ts': "export * from '../b.js';",
    };
    expect(check(files)).toEqual(['import cycle: src/b.ts -> src/c.tsx -> src/d/index.ts -> src/b.ts']);
  });

  it('does not take two ways to one file for a cycle', () => {
    const files = { 'src/a.ts': "import './b.js'; import './c.js';", 'src/b.ts': "import './c.js';", 'src/c.ts': '' };
    expect(check(files)).toEqual([]);
  });
});

it('refuses a utils folder, unless it is installed or generated', () => {
  const paths = [
    'test/utils/a.ts',
    'test/utils/b.ts',
    'node_modules/x/utils/a.ts',
    'dist/utils/a.js',
    'coreutils/a.ts',
  ];
  expect(check(Object.fromEntries(paths.map((path) => [path, ''])))).toEqual([
    expect.stringMatching(/^test\/utils is a utils folder/),
  ]);
});

it('does not pass what it could not read', () => {
  expect(() => check({ 'ca/a.ts': 'import {' })).toThrow('ca/a.ts cannot be parsed');
  expect(check({ 'README.md': '' })).toEqual([expect.stringContaining('holds no TypeScript file')]);
});

it('tells the result by its exit status', () => {
  const run = (code) =>
    spawnSync('node_modules/.bin/tsx', ['scripts/check-imports.ts', project({ 'ca/a.ts': code })], {
      encoding: 'utf8',
    });
  expect(run('').status).toBe(0);
  expect(run("import './a.js';")).toMatchObject({ status: 1, stderr: expect.stringContaining('import cycle') });
});
