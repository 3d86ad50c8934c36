import type { TableRestriction } from '../../../policy/documents/tables/restriction.js';
import type { RelatedTable, TableDescription, TableName } from '../describe.js';
import { SqlError } from '../error.js';
import { unsupported } from '../syntax/grammar.js';

/** One result of check-batch. */
export interface TableDecision extends TableRestriction {
  decision: 'ALLOW' | 'DENY' | 'ABSTAIN';
}

export interface RewriteOptions {
  /** The database's name in policies. */
  readonly catalog: string;
  /** Where a table without a schema is. `public` unless given. */
  readonly schema?: string;
  readonly describe: (name: TableName) => Promise<TableDescription | undefined> | TableDescription | undefined;
  /** May the caller SELECT from `catalog.schema.table`? */
  readonly decide: (resource: string) => Promise<TableDecision> | TableDecision;
  /**
   * The total cost that EXPLAIN gives for a query under SESSION_SETTINGS, or undefined if it fails. With this, join keys
   * reach indexes where that is cheaper, and every mask that can takes its column's type.
   */
  readonly estimateCost?: (sql: string) => Promise<number | undefined>;
}

/** A table that the caller may read. */
export interface OpenTable extends TableName, TableDescription {
  readonly resource: string;
  readonly restriction: TableRestriction;
}

/** Asks about each table once, so that all references to it in a query get the same answer. */
export function tableOpener({ catalog, describe, decide }: RewriteOptions) {
  const decisions = new Map<string, TableDecision>();
  const descriptions = new Map<string, TableDescription>();
  const named = new Set<string>();
  const resourceOf = ({ schema, table }: TableName) => `${catalog}.${schema}.${table}`;

  async function decisionOn(resource: string): Promise<TableDecision> {
    const decision = decisions.get(resource) ?? (await decide(resource));
    decisions.set(resource, decision);
    return decision;
  }

  async function open(name: TableName, withDescendants: boolean): Promise<OpenTable> {
    const resource = resourceOf(name);
    named.add(resource);
    if (isSystem(name)) throw new SqlError('SQL_SYSTEM_CATALOG', `"${name.table}" is a system catalog`);
    // "a.b".c and a."b.c" would be one resource.
    if (`${name.schema}${name.table}`.includes('.')) throw unsupported('a schema or table with a dot in its name');
    // Decided first, so that a refusal does not tell whether the table exists.
    const restriction = await decisionOn(resource);
    if (restriction.decision !== 'ALLOW') throw new SqlError('SQL_TABLE_DENIED', `you may not read ${resource}`);
    const description = descriptions.get(resource) ?? (await describe(name));
    if (!description) throw new SqlError('SQL_UNKNOWN_TABLE', `there is no table ${resource}`);
    descriptions.set(resource, description);

    for (const other of description.related) {
      if (other.relation === 'descendant' && !withDescendants) continue;
      if (isSystem(other)) throw new SqlError('SQL_SYSTEM_CATALOG', `${resource} reads a system catalog`);
      if (wouldBypass(restriction, other, await decisionOn(resourceOf(other)))) {
        const message = `${resource} shows data of ${resourceOf(other)}, which is denied or restricted differently`;
        throw new SqlError('SQL_TABLE_DENIED', message);
      }
    }
    return { ...name, ...description, resource, restriction };
  }

  return { open, named };
}

function isSystem({ schema }: TableName): boolean {
  return schema.startsWith('pg_') || schema === 'information_schema';
}

/**
 * A view may rename and compute its columns, so no restriction on it can stand in for one on its source. Nor can an
 * session policy's stand in for the identity's: its author's filters and masks read the raw values that it hides.
 */
function wouldBypass(own: TableRestriction, { relation, columns }: RelatedTable, other: TableDecision): boolean {
  if (other.decision !== 'ALLOW' && other.decision !== 'ABSTAIN') return true;
  if (relation === 'source') return [other, ofIdentity(other)].some((theirs) => restrictsWhatIsRead(theirs, columns));
  return !isAsStrict(own, other) || !isAsStrict(ofIdentity(own), ofIdentity(other));
}

/** A rule on a column that the view does not read, or that its source does not have, is no reason to refuse it. */
function restrictsWhatIsRead(restriction: TableRestriction, columns: RelatedTable['columns']): boolean {
  if (!columns || restriction.rowFilter !== undefined) return !isAsStrict({}, restriction);
  const isDenied = hidesColumn(restriction);
  const masked = new Set(Object.keys(restriction.masks ?? {}).map(foldColumn));
  // With no column left the table is denied, and so is the number of its rows.
  if (columns.every(({ name }) => isDenied(name))) return true;
  return columns.some(({ name, read }) => read && (isDenied(name) || masked.has(foldColumn(name))));
}

/** PostgreSQL cuts a name at 63 bytes, and a policy may have it at its full length. */
export function foldColumn(name: string): string {
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(63));
  return name.slice(0, read).toLowerCase();
}

export function hidesColumn({ deniedColumns = [], allowedColumns }: TableRestriction): (name: string) => boolean {
  const denied = new Set(deniedColumns.map(foldColumn));
  return (name) => denied.has(foldColumn(name)) || allowedColumns?.includes(name) === false;
}

export function ofIdentity(restriction: TableRestriction): TableRestriction {
  return restriction.withoutInlinePolicy ?? restriction;
}

export function isAsStrict(own: TableRestriction, other: TableRestriction): boolean {
  const { rowFilter, deniedColumns = [], allowedColumns, masks = {} } = other;
  return (
    (rowFilter === undefined || rowFilter === own.rowFilter) &&
    deniedColumns.every((column) => own.deniedColumns?.includes(column)) &&
    (!allowedColumns || own.allowedColumns?.every((column) => allowedColumns.includes(column)) === true) &&
    Object.entries(masks).every(([column, mask]) => own.masks?.[column] === mask)
  );
}
