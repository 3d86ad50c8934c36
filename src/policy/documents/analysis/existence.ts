import type { DocumentStatement } from '../compile.js';
import { ANY_TEXT } from '../glob.js';
import { hasType, TABLE_PREFIX } from '../names.js';
import type { ResourcePattern } from '../resources.js';
import { containerPatterns } from '../tables/containers.js';
import {
  type Listing,
  nonePasses,
  RESOURCE_TYPES,
  type Remark,
  type Setting,
  search,
  suggesting,
} from './inventory.js';
import { widestMatcher } from './matching.js';
import { nearest, nearestAmong, skeleton, tidied } from './near-miss.js';

// Whether the things that a statement names exist.

const OPEN = /[*?]|\$\{/;
const NOUNS: Readonly<Record<string, string>> = { 'volumegroup:': 'volume group' };

/** `written` with the text before its first wildcard, or else all of it, made into that of the closest name. */
async function likelyMeaning(setting: Setting, written: string, names: readonly string[]) {
  const open = written.search(OPEN);
  if (open < 0) return nearestAmong(setting, written, names);
  const head = written.slice(0, open);
  const separator = head.at(-1) ?? '';
  const count = head.split(separator).length - 1;
  const startOf = /[/.:_-]/.test(separator)
    ? (name: string) => name.split(separator, count).join(separator) + separator
    : (name: string) => name.slice(0, skeleton(head).length);
  const meant = head && (await nearestAmong(setting, head, names, startOf));
  if (meant && meant !== head) return meant + written.slice(open);
  // The slip may be in a plain name at the end, as in `*/reslts`.
  const [, front, last] = /^(.*[*?}].*[/.])([^*?}/.]+)$/.exec(written) ?? /^(\*[/.])([^*?}/.]+)$/.exec(written) ?? [];
  const ending =
    front && last && (await nearestAmong(setting, last, names, (name) => name.split(front.slice(-1)).at(-1) ?? ''));
  return ending && ending !== last ? front + ending : undefined;
}

async function missingFrom(setting: Setting, pattern: ResourcePattern, type: string, listing: Listing) {
  const matches = widestMatcher(pattern);
  const written = pattern.value.slice(type.length);
  // All volumes of a group are those to come as well, so there it is enough that the group exists.
  const groups =
    type === 'volume:' && written.endsWith('/*') ? await setting.inventory?.names('volumegroup:') : undefined;
  const names = groups ? [...groups.names.map((group) => `${group}/`), ...listing.names] : listing.names;
  if (!(await nonePasses(setting, names, (name) => matches(type + name)))) return undefined;
  const inOtherGroup = () =>
    search(setting, names, (name) => name.endsWith(written.slice(written.indexOf('/'))), undefined);
  const meant =
    (await likelyMeaning(setting, written, names)) ??
    (type === 'volume:' && written.includes('/') ? await inOtherGroup() : undefined);
  const which = `${NOUNS[type] ?? type.slice(0, -1)} that ${listing.complete ? 'exists' : 'you can see'}`;
  return `"${pattern.value}" matches no ${which}${suggesting(meant && type + meant)}`;
}

/** A volume's name is ASCII without spaces, which can be told without a server. */
function impossibleVolume({ value, outline }: ResourcePattern): string | undefined {
  if (!/^volume(?:group)?:/.test(outline) || /^[\w.*?\0:/-]+$/.test(outline)) return undefined;
  const meant = value.replace(/\s*([:/*])\s*/g, '$1');
  const advice = meant === value ? '' : suggesting(meant);
  return `"${value}" can match nothing, since volumes and their groups are named with A-Z a-z 0-9 . _ - alone${advice}`;
}

async function missingResource(setting: Setting, pattern: ResourcePattern): Promise<string | undefined> {
  const type = RESOURCE_TYPES.find((candidate) => pattern.outline.startsWith(candidate));
  // `volume:*` means whatever there is or will be.
  if (!type || /^[*/]+$/.test(pattern.outline.slice(type.length))) return undefined;
  const listing = await setting.inventory?.names(type);
  if (listing) return missingFrom(setting, pattern, type, listing);
  const meant = tidied(pattern.value).replace(/: /, ':');
  const spaced =
    meant === pattern.value.normalize('NFC') ? undefined : `"${pattern.value}" has a stray space${suggesting(meant)}`;
  return impossibleVolume(pattern) ?? spaced;
}

/** The pattern without `data:table:`, if it is about tables and nothing else. */
function tablePath({ value, outline, template }: ResourcePattern): string | undefined {
  if (outline.startsWith(TABLE_PREFIX)) return value.slice(TABLE_PREFIX.length);
  return hasType(outline) || (template[0] === ANY_TEXT && !outline.includes('.')) ? undefined : value;
}

/** What can be said of a table pattern when the catalog's tables are not known. */
async function doubtfulTable(setting: Setting, path: string, takesAway: boolean): Promise<string | undefined> {
  const [catalog = '', ...rest] = path.split('.');
  const registered = (await setting.inventory?.names('catalog:'))?.names ?? [];
  const meant = OPEN.test(catalog) || registered.includes(catalog) ? undefined : nearest(catalog, registered);
  if (meant) return `names no registered catalog${suggesting([meant, ...rest].join('.'))}`;
  const unspaced = tidied(path).replace(/ ?\. ?/g, '.');
  if (unspaced !== path) return `has a stray space, or an accent as a character of its own${suggesting(unspaced)}`;
  const written = rest.join('.').replace(/\$\{[^}]*\}/g, '');
  if (!takesAway || !/[A-Z"]/.test(written) || path.includes('${')) return undefined;
  const folded = [catalog, ...rest.map((part) => part.toLowerCase().replaceAll('"', ''))].join('.');
  return `matches only a name that is stored with these capitals or quotes${suggesting(folded)}`;
}

async function* missingColumns(setting: Setting, { table }: DocumentStatement, path: string, columns: string[]) {
  const hidden = [...(table?.deniedColumns ?? []), ...(table?.masks ?? []).map(({ column }) => column)];
  const folded = new Set(columns.map((column) => column.toLowerCase()));
  const missing = [
    ...hidden.filter((column) => !folded.has(column.toLowerCase())),
    ...(table?.allowedColumns ?? []).filter((column) => !columns.includes(column)),
  ];
  for (const column of missing) {
    const meant = await nearestAmong(setting, column, columns);
    yield { path, message: `none of its tables has a column "${column}"${suggesting(meant)}` };
  }
}

/** The remark on a pattern, and the columns of the tables that it matches if those are known. */
async function judgeTable(
  setting: Setting,
  { effect, parts }: DocumentStatement,
  pattern: ResourcePattern,
  path: string,
) {
  const grants = effect === 'allow' && !parts.notResource;
  const prefix = pattern.value.slice(0, -path.length);
  const isContainer = !OPEN.test(path) && path.split('.').length < 3;
  if (isContainer && grants) {
    return {
      problem: `matches no table, since an Allow does not cover what lies under it${suggesting(`${pattern.value}.*`)}`,
    };
  }
  const tables = await setting.inventory?.tables(path.split('.', 1).join());
  if (!tables) return { problem: await doubtfulTable(setting, path, !grants) };

  const matchers = [pattern, ...(grants ? [] : containerPatterns([pattern]))].map(widestMatcher);
  const names = [...tables.keys()];
  if (!(await setting.proceed(names.length))) return {};
  const matched = names.filter((name) => matchers.some((matches) => matches(TABLE_PREFIX + name)));
  if (matched.length > 0) return { columns: matched.flatMap((name) => tables.get(name) ?? []) };
  const meant = await likelyMeaning(setting, isContainer ? `${path}.*` : path, names);
  return { problem: `matches no table that exists${suggesting(meant && prefix + meant)}` };
}

/** `patterns` are those of the statement's resources that fit its actions. */
export async function* absencesIn(
  setting: Setting,
  statement: DocumentStatement,
  patterns: readonly ResourcePattern[],
  aboutTables: boolean,
): AsyncGenerator<Remark> {
  const { resources, notResource, source } = statement.parts;
  const columnLists: string[][] = [];
  for (const pattern of patterns) {
    const path = aboutTables ? tablePath(pattern) : undefined;
    const { problem, columns } = path ? await judgeTable(setting, statement, pattern, path) : {};
    const message = problem ? `"${pattern.value}" ${problem}` : await missingResource(setting, pattern);
    if (message) yield { path: pattern.path, message };
    if (columns) columnLists.push(columns);
  }
  if (!notResource && columnLists.length === resources.length) {
    yield* missingColumns(setting, statement, source.path, [...new Set(columnLists.flat())]);
  }
}
