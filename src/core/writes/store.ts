import { randomUUID } from 'node:crypto';
import { type RawBuilder, sql } from 'kysely';
import type { Keyed } from '../../policy/model/table.js';
import { type AuditEntry, type AuditHead, extendChain, storeHead } from '../audit/chain.js';
import { deleteRows, insertRows, type Row, together, updateRows } from '../db/bulk.js';
import type { Change, Commit, Position } from '../db/change-log.js';
import { type ReplicatedTable, toRow } from '../db/replicated-table.js';
import type { Db } from '../db/tables.js';
import { forEachPaced, nextSlice, WRITING } from './time-slices.js';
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

/** So many rows are prepared in a few milliseconds. An ordinary commit has fewer in all. */
const ROWS_PER_SLICE = 1000;

function* slicesOf<T>(items: readonly T[]): Iterable<T[]> {
  for (let at = 0; at < items.length; at += ROWS_PER_SLICE) yield items.slice(at, at + ROWS_PER_SLICE);
}

/** Sends statements together until they fill a slice. The database then works on that while the next is prepared. */
class Sender {
  #statements: RawBuilder<unknown>[] = [];
  #rows = 0;
  #underWay: Promise<unknown> | undefined;

  constructor(private readonly tx: Db) {}

  async add(statement: RawBuilder<unknown>, rows = 0): Promise<void> {
    this.#statements.push(statement);
    this.#rows += rows;
    if (this.#rows < ROWS_PER_SLICE) return;
    await this.#send();
    await nextSlice(WRITING);
  }

  /** Resolves once the database has carried out all that was added. */
  async finish(): Promise<void> {
    if (this.#statements.length > 0) await this.#send();
    await this.#underWay;
  }

  async #send(): Promise<void> {
    await this.#underWay;
    this.#underWay = together(this.#statements).execute(this.tx);
    // Its failure is thrown by the next wait for it.
    this.#underWay.catch(() => {});
    [this.#statements, this.#rows] = [[], 0];
  }
}

/** What one kind of statement can take, by table and by further columns. */
type Batches<Item> = Map<string, { readonly table: ReplicatedTable; readonly items: Item[] }>;

function addTo<Item>(batches: Batches<Item>, table: ReplicatedTable, columns: Row, item: Item): void {
  const key = `${table.name} ${Object.keys(columns)}`;
  if (!batches.get(key)?.items.push(item)) batches.set(key, { table, items: [item] });
}

type Kept = { readonly record: Keyed; readonly columns: Row };

async function sortChanges(units: readonly UnitOfWork[]) {
  const changes: Change[] = [];
  const deletions: Batches<string> = new Map();
  const updates: Batches<Kept> = new Map();
  const inserts: Batches<Kept> = new Map();
  for (const [table, staged] of units.flatMap((unit) => [...unit.staged])) {
    await forEachPaced(WRITING, staged.values(), ({ id, before, after, columns }) => {
      changes.push([table.name, id, after ?? null]);
      if (after) addTo(before ? updates : inserts, table, columns, { record: after, columns });
      else addTo(deletions, table, {}, id);
    });
  }
  return { changes, deletions, updates, inserts };
}

const asRows = (table: ReplicatedTable, kept: readonly Kept[]): Row[] =>
  kept.map(({ record, columns }) => Object.assign(toRow(table, record), columns));

async function sendAppended(sender: Sender, units: readonly UnitOfWork[]): Promise<void> {
  for (const statement of new Set(units.flatMap((unit) => [...unit.appended.keys()]))) {
    const rows = units.flatMap((unit) => unit.appended.get(statement) ?? []);
    for (const slice of slicesOf(rows)) await sender.add(statement(slice), slice.length);
  }
}

async function sendAudit(sender: Sender, key: Buffer, from: AuditHead, entries: readonly AuditEntry[]): Promise<void> {
  let head = from;
  for (const slice of slicesOf(entries)) {
    const extended = extendChain(key, head, slice);
    head = extended.head;
    await sender.add(extended.insert, slice.length);
  }
  if (head !== from) await sender.add(storeHead(head));
}

async function sendCommit(sender: Sender, { revision, commitId, changes }: Commit): Promise<void> {
  const parts: string[] = [];
  for (const slice of slicesOf(changes)) {
    if (parts.length > 0) await nextSlice(WRITING);
    parts.push(JSON.stringify(slice).slice(1, -1));
  }
  await sender.add(sql`update revision set revision = ${revision}, head_commit_id = ${commitId}`);
  await sender.add(
    sql`insert into change_log (revision, commit_id, changes) values (${revision}, ${commitId}, ${`[${parts.join()}]`})`,
  );
}

/** Stores what the units staged, with their audit records. Gives the new commit, if any replicated table changed. */
export async function storeUnits(
  tx: Db,
  auditKey: Buffer,
  heads: Heads,
  units: readonly UnitOfWork[],
): Promise<Commit | undefined> {
  const { changes, deletions, updates, inserts } = await sortChanges(units);
  const sender = new Sender(tx);
  // Deletions and updates go first, as they may free a unique name that an insert takes.
  for (const { table, items } of deletions.values()) {
    for (const ids of slicesOf(items)) await sender.add(deleteRows(table.name, ids), ids.length);
    await sender.finish();
  }
  for (const { table, items } of updates.values()) {
    for (const slice of slicesOf(items)) await sender.add(updateRows(table.name, asRows(table, slice)), slice.length);
    await sender.finish();
  }
  for (const { table, items } of inserts.values()) {
    for (const slice of slicesOf(items)) await sender.add(insertRows(table.name, asRows(table, slice)), slice.length);
  }
  await sendAppended(sender, units);
  const entries = units.flatMap((unit) => unit.entries);
  await sendAudit(sender, auditKey, heads.audit, entries);
  const commit = { revision: heads.position.revision + 1, commitId: randomUUID(), changes };
  if (changes.length > 0) await sendCommit(sender, commit);
  await sender.finish();
  return changes.length > 0 ? commit : undefined;
}
