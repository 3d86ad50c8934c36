import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { type ESTree, parseSync, Visitor } from 'vite';

export interface Import {
  line: number;
  /** A path from the project's root, or undefined when the name is computed at run time. */
  target: string | undefined;
}

/** Each TypeScript file, by its path from the root, with its imports. Those of packages are left out. */
export type ImportGraph = Map<string, Import[]>;

const GENERATED = ['dist', 'certs-dev'];

/** The project's own files, of any kind. */
export function listFiles(root: string, folder = ''): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = posix.join(folder, entry.name);
    if (entry.name.startsWith('.') || entry.name === 'node_modules' || GENERATED.includes(path)) return [];
    return entry.isDirectory() ? listFiles(root, path) : [path];
  });
}

export function readImports(root: string, files: string[]): ImportGraph {
  const sources = new Set(files.filter((file) => /\.[cm]?tsx?$/.test(file)).sort());
  const importsOf = (file: string) =>
    specifiersIn(file, readFileSync(join(root, file), 'utf8'))
      .filter(({ specifier }) => specifier === undefined || specifier.startsWith('.'))
      .map(({ line, specifier }) => ({ line, target: specifier && resolve(file, specifier, sources) }));
  return new Map([...sources].map((file) => [file, importsOf(file)]));
}

/** Node wants the name of the compiled file, and a bundler also takes a name with no ending, or a folder. */
function resolve(from: string, specifier: string, sources: Set<string>): string {
  const path = posix.join(posix.dirname(from), specifier).replace(/\/$/, '');
  const stem = path.replace(/\.[cm]?jsx?$/, '');
  const endings = ['.ts', '.tsx', '.mts', '.cts', '.d.ts', '/index.ts', '/index.tsx'];
  return endings.map((ending) => stem + ending).find((candidate) => sources.has(candidate)) ?? path;
}

function specifiersIn(file: string, text: string): { line: number; specifier: string | undefined }[] {
  const { program, errors } = parseSync(file, text);
  if (errors[0]) throw new Error(`${file} cannot be parsed: ${errors[0].message}`);
  const names: ESTree.Expression[] = [];
  const note = ({ source }: { source: ESTree.Expression | null }) => {
    if (source) names.push(source);
  };
  new Visitor({
    ImportDeclaration: note,
    ExportNamedDeclaration: note,
    ExportAllDeclaration: note,
    ImportExpression: note,
    TSImportType: note,
    TSExternalModuleReference: ({ expression }) => note({ source: expression }),
  }).visit(program);
  return names.map((name) => ({ line: text.slice(0, name.start).split('\n').length, specifier: constant(name) }));
}

function constant(node: ESTree.Expression): string | undefined {
  if (node.type === 'Literal') return String(node.value);
  if (node.type === 'TemplateLiteral' && node.expressions.length === 0) return node.quasis[0]?.value.raw;
  return undefined;
}
