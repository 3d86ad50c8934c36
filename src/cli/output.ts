import { stringify } from 'csv-stringify/sync';
import { safeCsv } from '../api/csv.js';
import { printable, printableLines } from '../api/printable.js';

export { shellWord } from '../api/printable.js';

/** Columns by heading. */
export type Columns<T> = Readonly<Record<string, (row: T) => unknown>>;

function asText(value: unknown): string {
  if (value === undefined || value === null) return '';
  if (Array.isArray(value)) return value.map(asText).join(', ');
  if (typeof value !== 'object') return String(value);
  return asText(Object.entries(value).map(([key, item]) => `${key}=${asText(item)}`));
}

/** Prints lines for people. */
export function say(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** For hints and progress, which stay out of a script's way. */
export function remark(...lines: string[]): void {
  process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  process.stdout.write(`${printableLines(JSON.stringify(value ?? {}, null, 2))}\n`);
}

function printAligned(rows: readonly unknown[][]): void {
  const cells = rows.map((row) => row.map((value) => printable(asText(value)) || '-'));
  const widths = cells.reduce<number[]>(
    (widest, row) => row.map((cell, at) => Math.max(cell.length, widest[at] ?? 0)),
    [],
  );
  const lines = cells.map((row) => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  '));
  process.stdout.write(lines.map((line) => `${line.trimEnd()}\n`).join(''));
}

function tabulate<T>(rows: readonly T[], columns: Columns<T>): unknown[][] {
  return [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((cell) => cell(row)))];
}

export function printTable<T>(rows: readonly T[], columns: Columns<T>): void {
  printAligned(tabulate(rows, columns));
}

/** One field a line. */
export function printFields(fields: object): void {
  printAligned(Object.entries(fields));
}

/** A cell that a spreadsheet would run as a formula gets a quote in front. */
export function printCsv<T>(rows: readonly T[], columns: Columns<T>): void {
  const cells = tabulate(rows, columns).map((row) => row.map(asText));
  process.stdout.write(safeCsv(stringify, cells));
}
