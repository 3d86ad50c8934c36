import { randomUUID } from 'node:crypto';
import { type RawBuilder, sql } from 'kysely';
import { type AuditHead, appendToChain } from '../audit/chain.js';
import { deleteRows, insertRows, type Row, together, updateRows } from '../db/bulk.js';
import type { Change, Commit, Position } from '../db/change-log.js';
import { toRow } from '../db/replicated-table.js';
import type { Db } from '../db/tables.js';
import type { UnitOfWork } from './unit-of-work.js';

export interface Heads {
  readonly position: Position;
  readonly audit: AuditHead;
  readonly databaseTime: number;
}

/** Takes the revision lock, and the audit chain's with it. Both last until the transaction ends. */
export async function lockHeads(tx: Db): Promise<Heads> {
  const { rows } = await sql<Position & AuditHead & { now: Date }>`
    select revision, head_commit_id as commit_id, seq, link, clock_timestamp() as now from revision, audit_head for update
  `.execute(tx);
  const [row] = rows;
  if (!row) throw new Error('the revision or the head of the audit chain is missing from the database');
  const { revision, commitId, seq, link, now } = row;
  return { position: { revision, commitId }, audit: { seq, link }, databaseTime: Number(now) };
}

/** Rows that one statement can take: of one table, with the same columns. */
class Batches {
  readonly #batches = new Map<string, { table: string; rows: Row[] }>();

  add(table: string, columns: Row, row: Row): void {
    const key = `${table} ${Object.keys(columns)}`;
    const batch = this.#batches.get(key) ?? { table, rows: [] };
    batch.rows.push({ ...row, ...columns });
    this.#batches.set(key, batch);
  }

  map<T>(statement: (table: string, rows: Row[]) => T): T[] {
    return [...this.#batches.values()].map(({ table, rows }) => statement(table, rows));
  }
}

function appendedBy(units: readonly UnitOfWork[]): RawBuilder<unknown>[] {
  const statements = new Set(units.flatMap((unit) => [...unit.appended.keys()]));
  return [...statements].map((statement) => statement(units.flatMap((unit) => unit.appended.get(statement) ?? [])));
}

/** Stores what the units staged, with their audit records. Gives the new commit, if any replicated table changed. */
export async function storeUnits(
  tx: Db,
  auditKey: Buffer,
  heads: Heads,
  units: readonly UnitOfWork[],
): Promise<Commit | undefined> {
  const changes: Change[] = [];
  const inserts = new Batches();
  const updates = new Batches();
  for (const [table, staged] of units.flatMap((unit) => [...unit.staged])) {
    const removed: string[] = [];
    for (const { id, before, after, columns } of staged.values()) {
      changes.push([table.name, id, after ?? null]);
      if (after) (before ? updates : inserts).add(table.name, columns, toRow(table, after));
      else removed.push(id);
    }
    if (removed.length > 0) await deleteRows(table.name, removed).execute(tx);
  }
  // Deletions and updates go first, as they may free a unique name that an insert takes.
  for (const update of updates.map(updateRows)) await update.execute(tx);

  const statements = [...inserts.map(insertRows), ...appendedBy(units)];
  const entries = units.flatMap((unit) => unit.entries);
  if (entries.length > 0) statements.push(...appendToChain(auditKey, heads.audit, entries));
  const commit = { revision: heads.position.revision + 1, commitId: randomUUID(), changes };
  if (changes.length > 0) {
    const { revision, commitId } = commit;
    statements.push(
      sql`update revision set revision = ${revision}, head_commit_id = ${commitId}`,
      sql`insert into change_log (revision, commit_id, changes) values (${revision}, ${commitId}, ${JSON.stringify(changes)})`,
    );
  }
  if (statements.length > 0) await together(statements).execute(tx);
  return changes.length > 0 ? commit : undefined;
}
