import { configItems, type Section } from '../../api/apply.js';
import { CliError } from '../exit.js';
import { readCsv } from './csv.js';

// What the rows of a table stand for. Its headings tell which kind of object it lists.

export interface CsvItem {
  readonly section: Section;
  readonly line: number;
  readonly item: object;
}

/** The cells of a row by field, without the empty ones. */
type Cells = Readonly<Record<string, string>>;

interface Layout {
  readonly what: string;
  /** The headings that mark a table as this one. */
  fits(fields: readonly string[]): boolean;
  readonly fields: readonly string[];
  /** Other headings for a field. */
  readonly synonyms: Readonly<Record<string, string>>;
  /** The field that columns such as `labels.site` fill. */
  readonly pairs?: string;
  items(cells: Cells, pairs: Cells | undefined): [Section, object][];
}

/** A fault in one row. */
class RowError extends Error {}

const listIn = (cell: string | undefined, separators = /[,;\n]/) =>
  cell
    ?.split(separators)
    .map((part) => part.trim())
    .filter(Boolean);

const wordsIn = (cell: string | undefined) => listIn(cell, /[\s,;|/+]/);

/** Spreadsheets rewrite times. Only the forms that cannot be misread are taken, in UTC unless they say otherwise. */
function timeIn(cell: string | undefined): string | undefined {
  if (cell === undefined) return undefined;
  const match =
    /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(Z|UTC|[+-]\d\d:\d\d)?)?$/i.exec(cell);
  if (!match) throw new RowError(`expiresAt: write "${cell}" with the year first, as 2030-01-31 or 2030-01-31 12:00`);
  const [, year, month, day, hour, minute, second, zone] = match;
  const two = (digits = '0') => digits.padStart(2, '0');
  return `${year}-${two(month)}-${two(day)}T${two(hour)}:${two(minute)}:${two(second)}${/^[+-]/.test(zone ?? '') ? zone : 'Z'}`;
}

function subjectIn({ identity, group, subject }: Cells): object {
  const [, type, name] = /^(identity|group)\s*[:= ]\s*(.+)$/is.exec(subject ?? '') ?? [];
  const given = [identity && { identity }, group && { group }, subject && type && { [type.toLowerCase()]: name }];
  const [only, ...more] = given.filter((one) => typeof one === 'object');
  if (subject && !type) throw new RowError(`subject: write "identity:${subject}" or "group:${subject}"`);
  if (!only || more.length > 0) throw new RowError('give either an identity or a group');
  return only;
}

function targetIn({ scope, target, volume, volumeGroup }: Cells): object {
  const given = [
    volume && { scope: 'volume', target: volume },
    volumeGroup && { scope: 'volumegroup', target: volumeGroup },
    (scope || target) && { scope: scope?.replace(/[\s_-]/g, ''), target },
  ].filter((one) => typeof one === 'object');
  if (!given[0] || given.length > 1)
    throw new RowError('give either a volume, a volume group, or a scope and its target');
  return given[0];
}

const fieldsOf = (section: 'identities' | 'volumes') => Object.keys(configItems[section].shape);

/** The first that fits counts. */
const LAYOUTS: readonly Layout[] = [
  {
    what: 'grants',
    fits: (fields) => ['permissions', 'permission', 'scope', 'subject'].some((one) => fields.includes(one)),
    fields: [
      'identity',
      'group',
      'subject',
      'volume',
      'volumeGroup',
      'scope',
      'target',
      'permissions',
      'expiresAt',
      'name',
    ],
    synonyms: { permission: 'permissions', expires: 'expiresAt' },
    items(cells) {
      const { permissions, expiresAt, name } = cells;
      const terms = { permissions: wordsIn(permissions), expiresAt: timeIn(expiresAt), name };
      return [['accessPolicies', { subject: subjectIn(cells), ...targetIn(cells), ...terms }]];
    },
  },
  {
    what: 'volumes',
    fits: (fields) => fields.includes('volumegroup'),
    fields: fieldsOf('volumes'),
    synonyms: { volume: 'name', label: 'labels' },
    pairs: 'labels',
    items: (cells, labels) => [['volumes', { ...cells, labels }]],
  },
  {
    what: 'memberships',
    fits: (fields) => fields.length === 2 && fields.includes('group') && !fields.includes('name'),
    fields: ['group', 'identity'],
    synonyms: { member: 'identity' },
    items: (cells) => [['memberships', cells]],
  },
  {
    what: 'identities',
    fits: () => true,
    fields: [...fieldsOf('identities'), 'groups'],
    synonyms: {
      identity: 'name',
      group: 'groups',
      attribute: 'attributes',
      dnsname: 'dnsNames',
      ipaddress: 'ipAddresses',
    },
    pairs: 'attributes',
    items({ groups, policies, dnsNames, ipAddresses, ...cells }, attributes) {
      const identity = {
        ...cells,
        attributes,
        dnsNames: wordsIn(dnsNames),
        ipAddresses: wordsIn(ipAddresses),
        policies: listIn(policies),
      };
      const memberships = (listIn(groups) ?? []).map((group): [Section, object] => [
        'memberships',
        { group, identity: cells.name },
      ]);
      return [['identities', identity], ...memberships];
    },
  },
];

const squeezed = (heading: string) => heading.toLowerCase().replace(/[\s_-]/g, '');

interface Column {
  readonly field: string;
  /** For a column that holds the value of one label or attribute. */
  readonly key?: string | undefined;
}

function columnOf(layout: Layout, heading: string): Column | undefined {
  const [, word = '', key] = /^([^.:]*)(?:[.:]\s*(.+))?$/s.exec(heading) ?? [];
  const spelt = squeezed(word);
  const synonym = Object.hasOwn(layout.synonyms, spelt) ? layout.synonyms[spelt] : undefined;
  const field = layout.fields.find((one) => one.toLowerCase() === spelt) ?? synonym;
  return field !== undefined && (key === undefined || field === layout.pairs) ? { field, key } : undefined;
}

/** Columns that are for people alone. */
const REMARKS = /^(#|(remarks?|comments?|notes?)$)/i;
const REMARK: Column = { field: '' };

/** A column without a heading is undefined, and must stay empty. */
function columnsOf(layout: Layout, headings: readonly string[]): (Column | undefined)[] {
  const seen = new Set<string>();
  return headings.map((heading) => {
    if (heading === '') return undefined;
    if (REMARKS.test(heading)) return REMARK;
    const column = columnOf(layout, heading);
    if (!column) {
      const known = [...layout.fields, ...(layout.pairs ? [`${layout.pairs}.KEY`] : [])].join(', ');
      throw new RowError(`a table of ${layout.what} has no column "${heading}"; it may have ${known}, and remarks`);
    }
    const id = `${column.field} ${column.key}`;
    if (seen.has(id)) throw new RowError(`the column "${heading}" is there twice`);
    seen.add(id);
    return column;
  });
}

function pairsIn(field: string, cell: string): [string, string][] {
  // A comma within a value is text, unless another key follows it.
  return (listIn(cell, /[;\n]|,(?=[^,;=]*=)/) ?? []).map((pair) => {
    const [, key, value] = /^([^=]+?)\s*=\s*(.*)$/.exec(pair) ?? [];
    if (key === undefined || value === undefined) throw new RowError(`${field}: write "${pair}" as KEY=VALUE`);
    return [key, value];
  });
}

function itemsIn(layout: Layout, columns: readonly (Column | undefined)[], row: readonly string[]) {
  const cells: [string, string][] = [];
  const pairs: [string, string][] = [];
  for (const [at, cell] of row.entries()) {
    const column = columns[at];
    if (cell === '' || column === REMARK) continue;
    if (!column) throw new RowError(`cell ${at + 1} has no heading; put a cell that holds the separator in quotes`);
    if (column.key !== undefined) pairs.push([column.key, cell]);
    else if (column.field === layout.pairs) pairs.push(...pairsIn(column.field, cell));
    else cells.push([column.field, cell]);
  }
  const hasPairs = columns.some((column) => column !== undefined && column.field === layout.pairs);
  return layout.items(Object.fromEntries(cells), hasPairs ? Object.fromEntries(pairs) : undefined);
}

export function readCsvItems(file: string, text: string): CsvItem[] {
  const isHeading = (cell: string) => LAYOUTS.some((layout) => columnOf(layout, cell));
  const [header, ...rows] = readCsv(file, text, isHeading);
  if (!header) throw new CliError(`${file} is empty`);
  const fields = header.cells.filter((heading) => heading !== '' && !REMARKS.test(heading)).map(squeezed);
  const layout = LAYOUTS.find(({ fits }) => fits(fields)) as Layout;
  const onLine = <T>(line: number, read: () => T): T => {
    try {
      return read();
    } catch (error) {
      throw error instanceof RowError ? new CliError(`${file}, line ${line}: ${error.message}`) : error;
    }
  };
  const last = rows.at(-1);
  if (last && /^(grand )?(totals?|sum):?$/i.test(last.cells.find(Boolean) ?? '')) {
    throw new CliError(
      `${file}, line ${last.line}: this looks like a row of totals; delete it, or move it up if it is none`,
    );
  }
  const columns = onLine(header.line, () => columnsOf(layout, header.cells));
  return rows
    .filter(({ cells }) => String(cells) !== String(header.cells))
    .flatMap(({ line, cells }) =>
      onLine(line, () => itemsIn(layout, columns, cells)).map(([section, item]) => ({ section, line, item })),
    );
}
