import { stringify } from 'csv-stringify/browser/esm/sync';
import { printableLines } from '../../api/printable.js';
import { allItems } from '../../api/requests.js';
import { ActionButton } from './actions.js';

/** Saves every page of a list as CSV. A cell that a spreadsheet would run as a formula gets a quote in front. */
export function Export<T extends object>({ file, page }: { file: string; page: Parameters<typeof allItems<T>>[0] }) {
  async function save() {
    const rows: T[] = [];
    for await (const row of allItems(page)) rows.push(row);
    const csv = stringify(rows, { header: true, bom: true, escape_formulas: true, cast: { boolean: String } });
    const href = URL.createObjectURL(new Blob([printableLines(csv)], { type: 'text/csv' }));
    Object.assign(document.createElement('a'), { href, download: file }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
  return <ActionButton label="Export CSV" act={save} />;
}
