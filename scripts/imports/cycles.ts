import type { ImportGraph } from './read.js';

/** Each loop in a graph, as the nodes along it with the first repeated at the end. */
function loopsIn(edges: ReadonlyMap<string, Iterable<string>>): string[][] {
  const loops: string[][] = [];
  const seen = new Set<string>();
  const visit = (node: string, trail: string[]) => {
    if (trail.includes(node)) loops.push([...trail.slice(trail.indexOf(node)), node]);
    if (seen.has(node)) return;
    seen.add(node);
    for (const next of new Set(edges.get(node))) visit(next, [...trail, node]);
  };
  for (const node of edges.keys()) visit(node, []);
  return loops;
}

/** The two files or folders, side by side in one folder, that hold the two ends of an import. */
function siblingsHolding(from: string, to: string): [string, string] {
  const [left, right] = [from.split('/'), to.split('/')];
  const differing = left.findIndex((name, depth) => name !== right[depth]);
  const depth = differing === -1 ? left.length : differing + 1;
  return [left.slice(0, depth).join('/'), right.slice(0, depth).join('/')];
}

/** Tests borrow each other's helpers freely, so there only files count. */
const countsAsFolder = (file: string) => !file.startsWith('test/');

/**
 * One line for each loop among siblings, at any depth. A folder stands for all that it holds, so two folders are in a
 * cycle even if no two files are.
 */
export function cycles(graph: ImportGraph): string[] {
  const examples = new Map<string, Map<string, string>>();
  for (const [file, imports] of graph) {
    for (const { line, target } of imports) {
      if (!target) continue;
      const [from, to] = countsAsFolder(file) ? siblingsHolding(file, target) : [file, target];
      examples.set(from, (examples.get(from) ?? new Map<string, string>()).set(to, `${file}:${line}`));
    }
  }
  const edges = new Map([...examples].map(([from, targets]) => [from, [...targets.keys()]]));
  return loopsIn(edges).map((loop) => {
    const places = loop.slice(1).map((to, step) => examples.get(loop[step] ?? '')?.get(to));
    return `import cycle: ${loop.join(' -> ')}, through ${places.join(', ')}`;
  });
}
