import { CsvError, parse } from 'csv-parse/sync';
import { CliError } from '../exit.js';

// A table as spreadsheets save it: with commas, semicolons or tabs, blank rows and columns, and perhaps a title.

export interface CsvRow {
  readonly line: number;
  readonly cells: readonly string[];
}

const DELIMITERS = [',', ';', '\t', '|'];

const CAUSES: Partial<Record<string, string>> = {
  CSV_QUOTE_NOT_CLOSED: 'a quote is not closed',
};

/** A spreadsheet keeps a cell from being a formula by a quote in front, and from being a number by `="007"`. */
const textOf = (cell: string) =>
  cell
    .trim()
    .replace(/^'(?=[=+\-@])/, '')
    .replace(/^="(.*)"$/, '$1');

function rowsIn(text: string, delimiter: string, firstLine: number): CsvRow[] {
  const rows: CsvRow[] = [];
  let line = firstLine;
  parse(text, {
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    ltrim: delimiter !== '\t',
    on_record(record: string[], { lines }) {
      const cells = record.map(textOf);
      if (cells.some((cell) => cell !== '')) rows.push({ line, cells });
      line = firstLine + lines;
      return null;
    },
  });
  return rows;
}

/** Only so many lines of title are looked past. */
const HEADER_WITHIN = 10;

/** The line and the delimiter by which most cells are headings. */
function findHeader(lines: readonly string[], isHeading: (cell: string) => boolean) {
  let best = { index: 0, delimiter: ',', headings: 0 };
  for (const [index, line] of lines.slice(0, HEADER_WITHIN).entries()) {
    for (const delimiter of DELIMITERS) {
      const headings = line.split(delimiter).filter((cell) => isHeading(cell.replaceAll('"', '').trim())).length;
      if (headings > best.headings) best = { index, delimiter, headings };
    }
    // A title has one cell, so a later line that happens to hold more such words is data.
    if (best.headings > 1) break;
  }
  return best;
}

/** The first row is the header. What stands above it, such as a title or Excel's `sep=;`, is left out. */
export function readCsv(file: string, text: string, isHeading: (cell: string) => boolean): CsvRow[] {
  // DOS ended a file with Ctrl-Z.
  const lines = text.replace(/\cZ$/, '').split('\n');
  const { index, delimiter } = findHeader(lines, isHeading);
  try {
    return rowsIn(lines.slice(index).join('\n'), delimiter, index + 1);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const cause = CAUSES[error.code] ?? error.code.toLowerCase().replaceAll('_', ' ');
    throw new CliError(`${file}, line ${index + Number(error.lines)}: not valid CSV: ${cause}`);
  }
}
