import type { ImportGraph } from './read.js';

/** A folder, and what it may import of ours besides itself. */
type Layer = readonly [folder: string, allowed: readonly string[]];

const inside = (parent: string, names: string) => names.split(' ').map((name) => `${parent}/${name}`);

/** Layers for the folders of `parent`, each of which may import the siblings that it names, and all of `below`. */
function stack(parent: string, below: readonly string[], siblings: Record<string, string>): Layer[] {
  return Object.entries(siblings).map(([name, names]) => [
    `${parent}/${name}`,
    [...(names ? inside(parent, names) : []), ...below],
  ]);
}

const CONTRACT = ['src/api', 'src/policy', 'ca'];
const CLIENT_SIDE = ['src/sdk', ...CONTRACT];
const BELOW_FEATURES = ['src/core', 'src/sdk/sql', 'migrations', ...CONTRACT];
const SERVER_SIDE = ['src/features', 'src/core', 'migrations', ...CLIENT_SIDE];

/** The architecture. The first row that fits a file decides, and a file under src/ that no row fits is refused. */
const LAYERS: readonly Layer[] = [
  ['src/main', ['src/cli']],
  ['src/cli/local', ['src/cli', 'src/server', ...SERVER_SIDE]],
  ['src/cli', ['src/gateway', 'src/core/config', 'src/core/files', ...CLIENT_SIDE]],
  ['src/console', CLIENT_SIDE],
  ['src/gateway', CLIENT_SIDE],
  ['src/server', SERVER_SIDE],
  ...stack('src/features', BELOW_FEATURES, {
    ops: 'pki',
    authn: 'authz pki registry',
    authz: 'registry',
    pki: 'registry',
    registry: '',
  }),
  ['src/sdk', CONTRACT],
  ...stack('src/core', ['migrations', ...CONTRACT], {
    plugin: 'delegation guards lineage writes audit callers db config errors',
    guards: 'writes callers db',
    delegation: 'lineage writes audit callers db errors',
    lineage: 'writes callers db errors',
    writes: 'audit callers db errors',
    audit: 'callers db errors',
    'data-dir': 'db config files errors',
    callers: 'errors',
    db: 'errors',
    config: 'errors',
    files: '',
    errors: '',
  }),
  ['src/api', ['src/policy', 'ca']],
  ...stack('src/policy', [], { decide: 'documents model', documents: 'model', model: '' }),
  ['ca', []],
  ['migrations', []],
];

/** A layer is a folder, or one file of that name. */
const isIn = (layer: string, path: string) => path.startsWith(`${layer}/`) || path.replace(/\.tsx?$/, '') === layer;

/** One line for each import that goes against the order. */
export function layerBreaches(graph: ImportGraph): string[] {
  return [...graph].flatMap(([file, imports]) => {
    const layer = LAYERS.find(([folder]) => isIn(folder, file));
    if (!layer)
      return isIn('src', file) ? [`${file} is in no layer: move it, or add one to scripts/imports/layers.ts`] : [];
    const [folder, allowed] = layer;
    const rule = `${folder} may import ${allowed.length > 0 ? `only ${allowed.join(', ')}` : 'nothing else of ours'}`;
    return imports
      .filter(({ target }) => !target || ![folder, ...allowed].some((other) => isIn(other, target)))
      .map(({ line, target }) => `${file}:${line} imports ${target ?? 'a computed name'}, but ${rule}`);
  });
}
