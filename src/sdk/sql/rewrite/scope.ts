import type { Alias, ColumnRef, Node } from 'libpg-query';
import type { ColumnDescription } from '../describe.js';
import { SqlError } from '../error.js';
import { columnNode, isStar, nameNodes, namesOf } from '../syntax/tree.js';
import { words } from '../syntax/vocabulary.js';
import type { Fence } from './fence.js';

/** The column of a fence behind a name. */
export interface Origin {
  readonly fence: Fence;
  readonly name: string;
  readonly type: string;
  readonly masked: boolean;
}

export type StoredType = Pick<ColumnDescription, 'type' | 'collation'>;

export interface Column {
  readonly name: string;
  /** The table that denies it. PostgreSQL never sees such a column: it is kept to say why its name is refused. */
  readonly deniedBy?: string | undefined;
  readonly origin?: Origin | undefined;
  /** Set only if it holds a table's value as it is, with no mask or other expression in between. */
  readonly stored?: StoredType | undefined;
}

export function unmaskedOrigin(column: Column | undefined): Origin | undefined {
  return column?.origin?.masked ? undefined : column?.origin;
}

/** What one item of FROM offers, as in PostgreSQL's `ParseNamespaceItem`. */
export interface Relation {
  readonly name: string | undefined;
  /** `catalog.schema.table`, for a table without an alias. */
  readonly resource?: string | undefined;
  readonly columns: readonly Column[];
  readonly byName: ReadonlyMap<string, readonly Column[]>;
  /** It is inside a join, which answers for its unqualified columns. */
  readonly joined?: boolean;
  readonly isTable?: boolean;
  readonly fence?: Fence | undefined;
}

export type Level = readonly Relation[];
/** The innermost query comes first. */
export type Scope = readonly Level[];

const SYSTEM_COLUMNS = words('ctid xmin xmax cmin cmax tableoid');
/** PostgreSQL's own limit for a select list. */
const MAX_COLUMNS = 1664;

export function checkWidth(columns: readonly unknown[]): void {
  if (columns.length > MAX_COLUMNS) throw new SqlError('SQL_TOO_COMPLEX', `a row has over ${MAX_COLUMNS} columns`);
}

export function relationOf(name: string | undefined, original: readonly Column[], alias?: Alias): Relation {
  checkWidth(original);
  const columns = renamed(original, namesOf(alias?.colnames));
  const byName = new Map<string, Column[]>();
  for (const column of columns) byName.get(column.name)?.push(column) ?? byName.set(column.name, [column]);
  return { name: alias?.aliasname ?? name, columns, byName };
}

/** To rename a denied column is to name it: the names after it would land on the wrong columns. */
export function renamed(columns: readonly Column[], names: readonly string[]): Column[] {
  if (names.length > columns.length) throw new SqlError('SQL_UNKNOWN_COLUMN', 'an alias names too many columns');
  return columns.map((column, index) => {
    const name = names[index];
    return name === undefined ? column : { ...readable(column), name };
  });
}

export function readable(column: Column): Column {
  if (column.deniedBy === undefined) return column;
  throw new SqlError('SQL_COLUMN_DENIED', `you may not read the column "${column.name}" of ${column.deniedBy}`);
}

export function columnIn(relations: Level, name: string): Column | undefined {
  const matches = relations.flatMap(({ byName }) => byName.get(name) ?? []).map(readable);
  if (matches.length > 1) throw new SqlError('SQL_UNKNOWN_COLUMN', `the column "${name}" is ambiguous`);
  return matches[0];
}

export function findRelation(name: string | undefined, scope: Scope): Relation | undefined {
  for (const level of scope) {
    const [relation, rival] = level.filter((each) => each.name === name);
    if (rival) throw new SqlError('SQL_UNKNOWN_TABLE', `the name "${name}" is ambiguous: give each table an alias`);
    if (relation) return relation;
  }
  return undefined;
}

/** `names` is a column's name, perhaps after that of its relation. */
export function findColumn(names: readonly string[], scope: Scope): Column | undefined {
  const name = names.at(-1) ?? '';
  const qualified = names.length > 1 ? findRelation(names.at(-2), scope) : undefined;
  const levels = names.length > 1 ? [qualified ? [qualified] : []] : scope.map(unjoined);
  for (const level of levels) {
    const column = columnIn(level, name);
    if (column) return column;
    if (SYSTEM_COLUMNS.has(name) && level.some(({ isTable }) => isTable)) {
      throw new SqlError('SQL_COLUMN_DENIED', `you may not read the system column "${name}"`);
    }
  }
  return undefined;
}

/** A qualified reference that means this very column in `scope`, if there is one. */
export function referenceTo(column: Column, scope: Scope): Node | undefined {
  for (const { name, columns, byName } of scope.flat()) {
    if (name === undefined || !columns.includes(column) || byName.get(column.name)?.length !== 1) continue;
    const nearest = scope.map((level) => level.filter((rival) => rival.name === name)).find(({ length }) => length > 0);
    if (nearest?.length === 1 && nearest[0]?.columns === columns) return columnNode(name, column.name);
  }
  return undefined;
}

function unjoined(level: Level): Level {
  return level.filter(({ joined }) => !joined);
}

/**
 * Gives the columns that a reference stands for. Every name must be accounted for, since PostgreSQL reads `t.f` as the
 * call `f(t)` when `t` has no such column.
 */
export function resolve(reference: ColumnRef, scope: Scope): readonly Column[] {
  const names = namesOf(reference.fields);
  const star = isStar(reference);
  const qualifier = star ? names : names.slice(0, -1);
  if (qualifier.length > 0) {
    const relation = findRelation(qualifier.at(-1), scope);
    const written = qualifier.join('.');
    if (!relation || (qualifier.length > 1 && !`.${relation.resource}`.endsWith(`.${written}`))) {
      throw new SqlError('SQL_UNKNOWN_TABLE', `"${written}" is not in the FROM clause`);
    }
    // A fence is a subquery, which has no schema.
    reference.fields = [...nameNodes(qualifier.slice(-1)), ...(reference.fields ?? []).slice(-1)];
    if (star) return relation.columns;
  }
  if (star) return unjoined(scope[0] ?? []).flatMap(({ columns }) => columns);
  const [name = '', ...more] = names;
  const column = findColumn(names, scope);
  if (column) return [column];
  const wholeRow = more.length === 0 ? findRelation(name, scope) : undefined;
  const fence = wholeRow?.fence;
  if (wholeRow) return [{ name, origin: fence && { fence, name, type: 'record', masked: true } }];
  throw new SqlError('SQL_UNKNOWN_COLUMN', `there is no column "${names.join('.')}"`);
}
