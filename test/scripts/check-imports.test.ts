import { spawnSync } from 'node:child_process';
import { relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkImports } from '../../scripts/imports/rules.js';
import { project } from './project.js';

const check = (files) => checkImports(project(files));

describe('layers', () => {
  const policy = 'policy/model policy/documents policy/decide';
  const contract = `ca ${policy} api`;
  const sdk = 'sdk/client sdk/sql';
  const core = 'core/errors core/config core/db core/writes core/plugin';
  const belowFeatures = `${contract} sdk/sql migrations ${core}`;
  const features = 'features/registry features/pki features/authz features/authn features/ops';
  const serverSide = `${contract} ${sdk} migrations ${core} ${features} server`;
  const everything = `${serverSide} gateway console cli cli/local`;
  const pathOf = (name) => (['ca', 'migrations'].includes(name) ? name : `src/${name}`);

  it.each([
    ['ca', 'ca'],
    ['migrations', 'migrations'],
    ['policy/model', 'policy/model'],
    ['policy/documents', 'policy/model policy/documents'],
    ['policy/decide', policy],
    ['api', contract],
    ['sdk/client', `${contract} ${sdk}`],
    ['core/db', `${contract} migrations core/errors core/db`],
    ['core/writes', `${contract} migrations core/errors core/db core/writes`],
    ['core/plugin', `${contract} migrations ${core}`],
    ['features/registry', `${belowFeatures} features/registry`],
    ['features/pki', `${belowFeatures} features/registry features/pki`],
    ['features/authz', `${belowFeatures} features/registry features/authz`],
    ['features/authn', `${belowFeatures} features/registry features/pki features/authz features/authn`],
    ['features/ops', `${belowFeatures} features/pki features/ops`],
    ['server', serverSide],
    ['gateway', `${contract} ${sdk} gateway`],
    ['console', `${contract} ${sdk} console`],
    ['cli', `${contract} ${sdk} core/config gateway cli cli/local`],
    ['cli/local', `${serverSide} cli cli/local`],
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
    "import { b } from '../core/db/b.js';",
    "import type { B } from '../core/db/b.js';",
    'import {\n  type B } from "../core/db/b.js";',
    "export { b } from '../core/db/b.js';",
    "export type * from '../core/db/b.js';",
    "const page = <p onClick={() => import('../core/db/b.js')}>it's here</p>;",
    'await import(`../core/db/b.js`);',
    "type B = import('../core/db/b.js').B;",
    "import b = require('../core/db/b.js');",
    "import '../core/db/b';",
    "import '../api/../core/db/b.ts';",
  ])('sees %j', (code) => {
    expect(check({ 'src/console/a.tsx': code, 'src/core/db/b.ts': '' })).toEqual([
      expect.stringMatching(
        /^src\/console\/a.tsx:\d imports src\/core\/db\/b.ts, but src\/console may import only src\/sdk/,
      ),
    ]);
  });

  it('passes over packages, comments and strings', () => {
    const code = `import 'node:fs'; import 'zod';\n// import '../src/b.js'\nconst s = "import '../src/b.js'";`;
    expect(check({ 'ca/a.ts': code, 'src/server/b.ts': '' })).toEqual([]);
  });

  it('refuses a computed name only where imports are restricted', () => {
    expect(check({ 'ca/a.ts': '// é→\nawait import(name);', 'bench/b.ts': 'await import(name);' })).toEqual([
      'ca/a.ts:2 imports a computed name, but ca may import nothing else of ours',
    ]);
  });
});

describe('cycles', () => {
  it('finds one that is closed by a type, a dynamic import and an index file', () => {
    const files = {
      'bench/a.ts': "import './b.js';",
      'bench/b.ts': "import type { C } from './c.js';",
      'bench/c.tsx': "await import('./d');",
      'bench/d/index.ts': "export * from '../b.js';",
    };
    expect(check(files)).toEqual([
      'import cycle: bench/b.ts -> bench/c.tsx -> bench/d -> bench/b.ts, through bench/b.ts:1, bench/c.tsx:1, bench/d/index.ts:1',
    ]);
  });

  it.each(['src/server', 'src/features/pki', 'src/features/authn/sources/ldap'])(
    'finds one between two folders of %s, although no two files are in one',
    (parent) => {
      const files = {
        [`${parent}/left/a.ts`]: "import '../right/deep/a.js';",
        [`${parent}/left/b.ts`]: '',
        [`${parent}/right/deep/a.ts`]: '',
        [`${parent}/right/b.ts`]: "import '../left/b.js';",
      };
      expect(check(files)).toEqual([
        `import cycle: ${parent}/left -> ${parent}/right -> ${parent}/left, through ${parent}/left/a.ts:1, ${parent}/right/b.ts:1`,
      ]);
    },
  );

  it('lets the folders of test/ borrow from each other, but not its files in a loop', () => {
    const files = { 'test/x/a.ts': "import '../y/a.js';", 'test/x/b.ts': '', 'test/y/a.ts': "import '../x/b.js';" };
    expect(check(files)).toEqual([]);
    expect(check({ ...files, 'test/x/b.ts': "import './a.js';" })).toEqual([expect.stringContaining('import cycle')]);
  });

  it('does not take two ways to one file for a cycle', () => {
    const files = {
      'bench/a.ts': "import './b.js'; import './c.js';",
      'bench/b.ts': "import './c.js';",
      'bench/c.ts': '',
    };
    expect(check(files)).toEqual([]);
  });
});

it('refuses a folder of src/ that has no place in the order', () => {
  expect(check({ 'src/policy-store/a.ts': '' })).toEqual([expect.stringContaining('is in no layer')]);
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
