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
function wouldBypass(own: TableRestriction, { relation }: RelatedTable, other: TableDecision): boolean {
  if (other.decision !== 'ALLOW' && other.decision !== 'ABSTAIN') return true;
  const kept = relation === 'source' ? {} : own;
  return !isAsStrict(kept, other) || !isAsStrict(ofIdentity(kept), ofIdentity(other));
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
