import { rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig, normalizePath, type Plugin } from 'vite';
import { OUTLINES } from '../api/outlines.js';

// Node takes about a millisecond to load each file, and a command needs from fifty to several hundred. So this build
// joins them into a few under dist/command/, and replaces the compiler's dist/src/main.js with an entry that uses those.
// Without it the command still works, but starts slowly.

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const source = (path: string) => normalizePath(join(ROOT, path));

/** What most commands need. These and all that they import make one file. */
const AT_START = ['program', 'remedies', 'subject', 'trust', 'values'].map((name) => source(`src/cli/${name}.ts`));

/** The compiler's output for a source file, as seen from dist/command/ or dist/src/. */
const compiled = (file: string) => `../${normalizePath(relative(ROOT, file)).replace(/\.ts$/, '.js')}`;

const command: Plugin = {
  name: 'certgate-command',
  enforce: 'pre',
  buildStart: () => rmSync(source('dist/command'), { recursive: true, force: true }),
  // A node gains nothing from the bundle, so it runs the compiler's files, and the stacks in its log name them.
  resolveId: (id) =>
    id.endsWith('/local/serve.js') ? { id: compiled(source('src/cli/local/serve.ts')), external: 'absolute' } : null,
  load: (file) =>
    file === source('src/api/outlines.ts') ? `export const OUTLINES = ${JSON.stringify(OUTLINES)};` : null,
  // A module that finds files from its own place must not notice that it has moved.
  transform(code, file) {
    if (!file.startsWith(source('.')) || !code.includes('import.meta.url')) return null;
    const ownUrl = `new URL(${JSON.stringify(compiled(file))}, import.meta.url).href`;
    return { code: code.replaceAll('import.meta.url', ownUrl), map: null };
  },
};

export default defineConfig({
  root: ROOT,
  plugins: [command],
  ssr: { noExternal: ['commander', 'csv-stringify', 'zod'] },
  build: {
    ssr: 'src/main.ts',
    target: 'node20',
    outDir: 'dist',
    emptyOutDir: false,
    sourcemap: true,
    license: { fileName: 'command/LICENSES.md' },
    rolldownOptions: {
      // Otherwise a name from an index.ts would bring in all that stands beside it.
      treeshake: { moduleSideEffects: false },
      output: {
        entryFileNames: 'src/main.js',
        chunkFileNames: 'command/[name].js',
        sourcemapExcludeSources: true,
        comments: { jsdoc: false, annotation: false },
        codeSplitting: { groups: [{ name: 'start', test: (file) => AT_START.includes(file) }] },
      },
    },
  },
  logLevel: 'warn',
});
