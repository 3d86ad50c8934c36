import { stringify } from 'csv-stringify/browser/esm/sync';
import { safeCsv } from '../../api/csv.js';
import { allItems } from '../../api/requests.js';
import { ActionButton } from './actions.js';

export function saveFile(name: string, text: string, type: string): void {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

interface Props<T> {
  readonly file: string;
  readonly page: Parameters<typeof allItems<T>>[0];
  /** Cells by heading. Without them, each field is a column. */
  readonly columns?: Record<string, (row: T) => unknown>;
}

/** Saves every page of a list as CSV. A cell that a spreadsheet would run as a formula gets a quote in front. */
export function Export<T extends object>({ file, page, columns }: Props<T>) {
  const cellsOf = (row: T) => (columns ? Object.values(columns).map((cell) => cell(row)) : row);
  async function save() {
    const rows: object[] = columns ? [Object.keys(columns)] : [];
    for await (const row of allItems(page)) rows.push(cellsOf(row));
    saveFile(file, safeCsv(stringify, rows, { header: !columns, bom: true }), 'text/csv');
  }
  return <ActionButton label="Export CSV" act={save} />;
}
