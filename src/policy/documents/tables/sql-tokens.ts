import { DocumentError } from '../error.js';
import { readVariable, type Variable } from '../variables.js';

export type SqlToken =
  | { readonly kind: 'space' | 'word' | 'identifier' | 'number' | 'symbol'; readonly text: string }
  /** A string constant or a bare variable. `pieces` is its value, without quoting. */
  | { readonly kind: 'literal'; readonly text: string; readonly pieces: readonly (string | Variable)[] };

/** What would let the text around a literal be read in more than one way. */
const REFUSED: readonly (readonly [RegExp, string])[] = [
  [/^(?:--|\/\*|\*\/)/, 'comments are not allowed'],
  [/^;/, '";" is not allowed: write one expression'],
  [/^\$(?!\{)/, 'dollar quotes and parameters are not allowed'],
  [/^(?:[benx]'|u&['"])/i, "prefixed constants such as E'...' are not allowed: write a plain '...' string"],
  [/^"[^"]*\$\{/, 'a variable cannot be part of a quoted name'],
];

/** The lexical structure of PostgreSQL (its manual, section 4.1), less what is refused above. */
const PLAIN_TOKENS = [
  ['space', /^[ \t\r\n]+/],
  ['word', /^[\p{L}_](?:[\p{L}\p{M}\p{N}_]|\$(?!\{))*/u],
  ['identifier', /^"(?:[^"\\$]|\$(?!\{)|"")+"/],
  ['number', /^(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?(?![\p{L}\d_])/iu],
  ['symbol', /^(?:::|[-+*/<>=~!@#%^&|?()[\],.:])/],
] as const;

/** With `variables` off, `${` inside a string is plain text: that is how SQL reads once its values are filled in. */
export function tokenize(sql: string, path: string, { variables }: { variables: boolean }): SqlToken[] {
  const tokens: SqlToken[] = [];
  for (let rest = sql; rest !== ''; ) {
    const token = readToken(rest, path, variables);
    tokens.push(token);
    rest = rest.slice(token.text.length);
  }
  return tokens;
}

function readToken(rest: string, path: string, variables: boolean): SqlToken {
  const refusal = REFUSED.find(([pattern]) => pattern.test(rest));
  if (refusal) throw new DocumentError(path, refusal[1]);
  if (rest.startsWith("'")) return readString(rest, path, variables);
  if (variables && rest.startsWith('${')) {
    const { piece, length } = readVariable(rest, path);
    return { kind: 'literal', text: rest.slice(0, length), pieces: [piece] };
  }
  for (const [kind, pattern] of PLAIN_TOKENS) {
    const text = pattern.exec(rest)?.[0];
    if (text !== undefined) return { kind, text };
  }
  throw new DocumentError(path, `cannot read the SQL at ${JSON.stringify(rest.slice(0, 20))}`);
}

function readString(rest: string, path: string, variables: boolean): SqlToken {
  const pieces: (string | Variable)[] = [];
  let position = 1;
  while (position < rest.length) {
    if (variables && rest.startsWith('${', position)) {
      const { piece, length } = readVariable(rest.slice(position), path);
      pieces.push(piece);
      position += length;
    } else if (rest.startsWith("''", position)) {
      pieces.push("'");
      position += 2;
    } else if (rest[position] === "'") {
      return { kind: 'literal', text: rest.slice(0, position + 1), pieces };
    } else {
      pieces.push(rest.charAt(position++));
    }
  }
  throw new DocumentError(path, 'a string has no closing quote');
}

/** The name that a word or a quoted identifier stands for. PostgreSQL folds only the ASCII letters of a word. */
export function nameIn({ kind, text }: SqlToken): string | undefined {
  if (kind === 'identifier') return text.slice(1, -1).replaceAll('""', '"');
  return kind === 'word' ? text.replace(/[A-Z]/g, (letter) => letter.toLowerCase()) : undefined;
}

/** PostgreSQL cuts a name at 63 bytes, so a longer one stands for a column that it does not equal. */
export function isOverlong(name: string): boolean {
  return new TextEncoder().encode(name).length > 63;
}
