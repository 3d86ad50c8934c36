import { DocumentError, EvaluationError } from '../error.js';
import { type Field, isStorable, textOf } from '../fields.js';
import type { Key } from '../keys.js';
import type { Facts } from '../statement.js';
import { isVariable, keysOf, missingVariable, type Variable, variableValue } from '../variables.js';
import { type SqlToken, tokenize } from './sql-tokens.js';

/** A row filter or a mask: one SQL expression whose variables can only become string constants. */
export interface SqlTemplate {
  readonly path: string;
  readonly source: string;
  readonly tokens: readonly SqlToken[];
  readonly keys: readonly Key[];
}

const CLOSERS = new Map([
  ['(', ')'],
  ['[', ']'],
]);

export function parseSql(field: Field): SqlTemplate {
  const { path } = field;
  const source = textOf(field).trim();
  if (source === '') throw new DocumentError(path, 'must not be empty');
  const tokens = tokenize(source, path, { variables: true });
  checkShape(
    tokens.filter(({ kind }) => kind !== 'space'),
    path,
  );
  const keys = tokens.flatMap((token) => (token.kind === 'literal' ? keysOf(token.pieces) : []));
  const foreign = keys.find(({ origin }) => origin === 'context');
  if (foreign) {
    throw new DocumentError(
      path,
      `unknown variable "${foreign.name}"; SQL takes keys such as user.id and user.attr.KEY`,
    );
  }
  return { path, source, tokens, keys };
}

/** The expression must stay whole when it is put in parentheses and joined to others. */
function checkShape(tokens: readonly SqlToken[], path: string): void {
  const awaited: string[] = [];
  for (const [index, { kind, text }] of tokens.entries()) {
    const closer = CLOSERS.get(text);
    if (closer) awaited.push(closer);
    if ((text === ')' || text === ']') && awaited.pop() !== text) throw new DocumentError(path, `unbalanced "${text}"`);
    if (text === ',' && awaited.length === 0) throw new DocumentError(path, 'must be one expression, not a list');
    // VALUES is not reserved, so it can also name a column.
    if (/^(?:select|table)$/i.test(text) || (/^values$/i.test(text) && tokens[index + 1]?.text === '(')) {
      throw new DocumentError(path, 'a subquery is not allowed');
    }
    // SQL joins two constants that have a line break between them.
    if (kind === 'literal' && tokens[index - 1]?.kind === 'literal') {
      throw new DocumentError(path, 'two strings or variables are side by side; join them with ||');
    }
  }
  if (awaited.length > 0) throw new DocumentError(path, `unbalanced: "${awaited.pop()}" is missing`);
}

export function renderSql(template: SqlTemplate, facts: Facts): string {
  return render(template, (variable) => {
    const value = variableValue(variable, facts);
    if (value === undefined) throw missingVariable([variable]);
    if (!isStorable(value)) throw new EvaluationError(`${variable.key.name} cannot be a SQL string`);
    return value;
  });
}

export function renderSample(template: SqlTemplate): string {
  return render(template, () => '0');
}

function render({ tokens }: SqlTemplate, lookUp: (variable: Variable) => string): string {
  let sql = '';
  let previous: SqlToken | undefined;
  for (const token of tokens) {
    if (token.kind === 'literal') {
      // A quote that touched `E` or `U&` would start another kind of constant.
      if (previous && previous.kind !== 'space' && (previous.kind !== 'symbol' || previous.text === '&')) sql += ' ';
      sql += quote(token.pieces.map((piece) => (isVariable(piece) ? lookUp(piece) : piece)).join(''));
    } else {
      sql += token.text;
    }
    previous = token;
  }
  return sql;
}

/**
 * A backslash before a quote ends a plain string in different places, depending on the engine and on
 * `standard_conforming_strings`. An E'...' constant reads one way only, or is a syntax error.
 */
function quote(value: string): string {
  const doubled = value.replaceAll("'", "''");
  return /\\(?:'|$)/.test(value) ? `E'${doubled.replaceAll('\\', '\\\\')}'` : `'${doubled}'`;
}
