import { cycles } from './cycles.js';
import { layerBreaches } from './layers.js';
import { listFiles, readImports } from './read.js';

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
