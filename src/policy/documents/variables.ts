import { DocumentError, EvaluationError } from './error.js';
import { type GlobPiece, parseGlob } from './glob.js';
import { compileKey, type Key } from './keys.js';
import type { Facts } from './statement.js';

export interface Variable {
  readonly key: Key;
  readonly fallback: string | undefined;
}

/** Text from a document, with its variables still to be filled in. */
export type Template = readonly (GlobPiece | Variable)[];

const ESCAPE = /^\$\{([*?$])\}/;
const VARIABLE = /^\$\{([^{}$,'*?]+)(?:,\s*'((?:[^']|'')*)'\s*)?\}/;

/** Reads the `${...}` that `text` starts with. The escapes for `*`, `?` and `$` give that character. */
export function readVariable(text: string, path: string): { piece: string | Variable; length: number } {
  const escaped = ESCAPE.exec(text);
  if (escaped?.[1]) return { piece: escaped[1], length: escaped[0].length };
  const match = VARIABLE.exec(text);
  if (!match?.[1]) throw new DocumentError(path, `malformed variable; write \${key} or \${key, 'default'}`);
  const key = compileKey(match[1].trim(), path);
  if (key.multivalued) throw new DocumentError(path, `${key.name} has several values, so it cannot be a variable`);
  return { piece: { key, fallback: match[2]?.replaceAll("''", "'") }, length: match[0].length };
}

export function parseTemplate(text: string, path: string, { wildcards }: { wildcards: boolean }): Template {
  const plain = (part: string) => (wildcards ? parseGlob(part) : [part]);
  const pieces: (GlobPiece | Variable)[] = [];
  let rest = text;
  for (let start = rest.indexOf('${'); start >= 0; start = rest.indexOf('${')) {
    const { piece, length } = readVariable(rest.slice(start), path);
    pieces.push(...plain(rest.slice(0, start)), piece);
    rest = rest.slice(start + length);
  }
  return [...pieces, ...plain(rest)];
}

export function isVariable(piece: GlobPiece | Variable): piece is Variable {
  return typeof piece === 'object';
}

export function isConstant(template: Template): template is readonly GlobPiece[] {
  return !template.some(isVariable);
}

export function keysOf(template: Template): Key[] {
  return template.filter(isVariable).map(({ key }) => key);
}

export function variableValue({ key, fallback }: Variable, facts: Facts): string | undefined {
  facts.spend?.(100);
  const values = key.read(facts);
  if (values.length > 1) throw new EvaluationError(`${key.name} has several values, so it cannot be a variable`);
  return values[0] ?? fallback;
}

/** Fills in each variable as literal text. Those without a value stay, so the result is then not constant. */
export function fill(template: Template, facts: Facts): Template {
  const filled = template.map((piece) => (isVariable(piece) ? (variableValue(piece, facts) ?? piece) : piece));
  // The result is compiled anew for each decision.
  facts.spend?.(filled.reduce((steps, piece) => steps + 20 + (typeof piece === 'string' ? piece.length : 0), 100));
  return filled;
}

export function missingVariable(unfilled: Template): EvaluationError {
  return new EvaluationError(`the variable ${keysOf(unfilled)[0]?.name} has no value`);
}
