import { type ImportGraph, listFiles, readImports } from './read.js';

const API = ['src/api', 'src/client', 'src/policy', 'ca'];

/** What a folder may import of ours besides itself. The first row that fits decides; other folders are free. */
const LAYERS: [folder: string, allowed: string[] | 'anything'][] = [
  ['ca', []],
  ['migrations', []],
  ['src/policy', []],
  ['src/api', ['src/policy', 'ca']],
  ['src/client', API],
  ['src/guard', API],
  ['src/console', API],
  ['src/cli/local', 'anything'],
  ['src/cli', [...API, 'src/config']],
];

/** A layer is a folder, or one file of that name. */
const isIn = (layer: string, path: string) => path.startsWith(`${layer}/`) || path.replace(/\.tsx?$/, '') === layer;

function layerBreaches(graph: ImportGraph): string[] {
  return [...graph].flatMap(([file, imports]) => {
    const [folder, allowed] = LAYERS.find(([layer]) => isIn(layer, file)) ?? ['', 'anything'];
    if (allowed === 'anything') return [];
    const rule = `${folder} may import ${allowed.length > 0 ? `only ${allowed.join(', ')}` : 'nothing else of ours'}`;
    return imports
      .filter(({ target }) => !target || ![folder, ...allowed].some((layer) => isIn(layer, target)))
      .map(({ line, target }) => `${file}:${line} imports ${target ?? 'a computed name'}, but ${rule}`);
  });
}

function cycles(graph: ImportGraph): string[] {
  const found: string[] = [];
  const seen = new Set<string>();
  const visit = (file: string, trail: string[]) => {
    if (trail.includes(file)) found.push(`import cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`);
    if (seen.has(file)) return;
    seen.add(file);
    for (const next of new Set(graph.get(file)?.map(({ target }) => target))) if (next) visit(next, [...trail, file]);
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}

function utilsFolders(files: string[]): string[] {
  const folders = new Set(files.flatMap((file) => file.match(/^(?:.*\/)?utils?(?=\/)/i) ?? []));
  return [...folders].map((folder) => `${folder} is a utils folder: name a folder for the job that it does`);
}

/** One line for each broken rule in the project at `root`. */
export function checkImports(root: string): string[] {
  const files = listFiles(root);
  const graph = readImports(root, files);
  if (graph.size === 0) return [`${root} holds no TypeScript file`];
  return [...layerBreaches(graph), ...cycles(graph), ...utilsFolders(files)];
}
