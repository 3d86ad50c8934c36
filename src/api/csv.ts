import type { Options, stringify as Stringify } from 'csv-stringify/sync';
import { printableLines } from './printable.js';

/**
 * A spreadsheet that splits CSV on semicolons or tabs, as it does in many locales, finds cells inside ours. Each such
 * cell that it would run as a formula gets a quote in front.
 */
function withoutInnerFormulas(csv: string): string {
  return csv.replace(/([;\t\n][ "]*)(?=[=+@-])/g, "$1'");
}

/**
 * CSV in which nobody's text can drive a terminal, or run as a formula in a spreadsheet. `stringify` is csv-stringify's,
 * which has one build for Node and another for browsers.
 */
export function safeCsv(
  stringify: typeof Stringify,
  rows: object[],
  options: Pick<Options, 'header' | 'bom'> = {},
): string {
  const cast = {
    string: printableLines,
    object: (value: object) => printableLines(JSON.stringify(value)),
    boolean: String,
  };
  return withoutInnerFormulas(stringify(rows, { ...options, cast, escape_formulas: true }));
}
