import type { RawBuilder } from 'kysely';
import type { Action } from '../../policy/model/actions.js';
import type { Entities } from '../../policy/model/entities.js';
import type { Keyed } from '../../policy/model/table.js';
import { type AuditEntry, describeActor } from '../audit/chain.js';
import { authorize } from '../callers/authorize.js';
import type { Actor, Caller } from '../callers/caller.js';
import type { Row } from '../db/bulk.js';
import type { ReplicatedTable } from '../db/replicated-table.js';
import type { Db } from '../db/tables.js';
import { unauthenticated } from '../errors/refusal.js';
import { nextSlice, WRITING } from './time-slices.js';

export interface Staged<R extends Keyed = Keyed> {
  readonly id: string;
  /** Undefined for a new record. */
  readonly before: R | undefined;
  /** Undefined for a deleted one. */
  readonly after: R | undefined;
  /** Values for columns that are not held in memory. */
  readonly columns: Row;
}

/** Makes one statement for the rows that all the writes of a commit have given it. */
export type BulkStatement = (rows: readonly Row[]) => RawBuilder<unknown>;

/**
 * One write in the making. It runs under the revision lock, so `entities` is exactly what the database holds, and
 * stays so: staged changes show only through `current` until they have been committed.
 */
export class UnitOfWork {
  readonly staged = new Map<ReplicatedTable, Map<string, Staged>>();
  readonly entries: AuditEntry[] = [];
  readonly appended = new Map<BulkStatement, Row[]>();
  /** An earlier call has made this change, which may have taken access away, and may have died before it was in force. */
  repeatsRestriction = false;

  constructor(
    readonly entities: Entities,
    /** For tables that are not replicated. */
    readonly tx: Db,
    public actor: Actor,
    readonly now: number,
  ) {}

  get caller(): Caller | undefined {
    return this.actor.type === 'caller' ? this.actor.caller : undefined;
  }

  /** How many records it changes. */
  get size(): number {
    let size = 0;
    for (const staged of this.staged.values()) size += staged.size;
    return size;
  }

  /** From here on the write rests on this actor's permissions, as when a token stands for its maker. */
  actAs(actor: Actor): void {
    if (actor.type === 'caller') actor.recheck(this.entities, this.now);
    this.actor = actor;
  }

  /** For an action that the operation needs beyond its route's. */
  require(action: Action, resource?: string): void {
    if (this.actor.type === 'anonymous') throw unauthenticated('UNAUTHENTICATED', `${action} needs a credential`);
    if (this.caller) authorize(this.entities, this.caller, { action, resource }, this.now);
  }

  /** The record as this write would leave it so far. */
  current<R extends Keyed>(table: ReplicatedTable<R>, id: string): R | undefined {
    const staged = this.#stagedIn(table)?.get(id);
    return staged ? staged.after : table.in(this.entities).get(id);
  }

  changes<R extends Keyed>(table: ReplicatedTable<R>): Staged<R>[] {
    const staged = this.#stagedIn(table);
    return staged ? [...staged.values()] : [];
  }

  /** Inserts or replaces a record. */
  put<R extends Keyed>(table: ReplicatedTable<R>, record: R, columns: Row = {}): R {
    this.#stage(table, record.id, record, columns);
    return record;
  }

  remove<R extends Keyed>(table: ReplicatedTable<R>, id: string): void {
    this.#stage(table, id, undefined, {});
  }

  /** Stages a row of a table that is not replicated. It is stored with the commit, so a shared write may call this. */
  append(statement: BulkStatement, row: Row): void {
    if (!this.appended.get(statement)?.push(row)) this.appended.set(statement, [row]);
  }

  /** Says what was done. `details` must hold no secret. */
  audit(action: string, target: string, details: Record<string, unknown> = {}): void {
    const { caller } = this;
    const credential = caller && `${caller.credential.type}:${caller.credential.id}`;
    this.entries.push({
      time: new Date(this.now),
      ...describeActor(this.entities, this.actor),
      action,
      target,
      outcome: 'success',
      details: JSON.stringify({ ...details, credential }),
    });
  }

  #stagedIn<R extends Keyed>(table: ReplicatedTable<R>): Map<string, Staged<R>> | undefined {
    return this.staged.get(table) as Map<string, Staged<R>> | undefined;
  }

  #stage(table: ReplicatedTable, id: string, after: Keyed | undefined, columns: Row): void {
    const staged = this.staged.get(table) ?? new Map<string, Staged>();
    const before = table.in(this.entities).get(id);
    staged.set(id, { id, before, after, columns: { ...staged.get(id)?.columns, ...columns } });
    this.staged.set(table, staged);
  }
}

/** Runs at the end of every write, whichever route made it. It may refuse the write, or add to it. */
export type WriteRule = (unit: UnitOfWork) => void | Promise<void>;

/** A write of more records than this lets checks go on between its rules. */
const FEW_RECORDS = 100;

export async function runRules(unit: UnitOfWork, rules: readonly WriteRule[]): Promise<void> {
  for (const rule of rules) {
    if (unit.size > FEW_RECORDS) await nextSlice(WRITING);
    const running = rule(unit);
    if (running) await running;
  }
}
