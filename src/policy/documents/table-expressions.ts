import type { DocumentStatement } from './compile.js';
import { templatesOf } from './tables/rule.js';
import { renderSample } from './tables/sql-template.js';

/** Every row filter and mask with sample values for its variables, for a SQL parser to check before saving. */
export function sqlExpressionsOf(statements: readonly DocumentStatement[]): { path: string; sql: string }[] {
  return statements
    .flatMap(({ table }) => templatesOf(table))
    .map((template) => ({ path: template.path, sql: renderSample(template) }));
}

/** The masks alone, in the same form. */
export function masksOf(statements: readonly DocumentStatement[]): { path: string; column: string; sql: string }[] {
  return statements
    .flatMap(({ table }) => table?.masks ?? [])
    .map(({ column, expression }) => ({ path: expression.path, column, sql: renderSample(expression) }));
}
