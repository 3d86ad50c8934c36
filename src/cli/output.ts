import { stringify } from 'csv-stringify/sync';

/** Columns by heading. */
export type Columns<T> = Readonly<Record<string, (row: T) => unknown>>;

/** Shows control and bidirectional characters as escapes, so that nobody's text can drive the terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** One word of a command line that the user can paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w./@+:,=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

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
  // An escape means the same to JSON as the character itself.
  process.stdout.write(`${JSON.stringify(value ?? {}, null, 2).replace(/[^\n]+/g, printable)}\n`);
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
  process.stdout.write(stringify(cells, { escape_formulas: true }));
}
