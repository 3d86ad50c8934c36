import { sql } from 'kysely';
import type { Entities } from '../../policy/model/entities.js';
import type { Actor } from '../callers/caller.js';
import { allowTimeFor } from './lock-holders.js';
import { runRules, UnitOfWork, type WriteRule } from './unit-of-work.js';

type Operation = (unit: UnitOfWork) => unknown;

/** The database ends a transaction that stays silent for long, so it hears from us after this many steps. */
const STEPS_BETWEEN_SIGNS_OF_LIFE = 5000;

/**
 * Many writes that are committed as one. Each step is a whole write of its own: its actor is checked, and its operation
 * and all the rules run, on entities that show the steps before it. So steps can do exactly what the same calls could
 * do one after the other, and no operation or rule needs to know of them.
 *
 * The database shows the replicated tables as they were before the first step. And no step may take back a row that an
 * earlier one appended, since those are stored in no order.
 */
export class Steps {
  /** As the steps so far leave them. */
  readonly entities: Entities;
  /** The net effect of the steps so far, which is what gets stored. */
  readonly sum: UnitOfWork;
  readonly #rules: readonly WriteRule[];
  #taken = 0;

  constructor({ entities, tx, actor, now }: UnitOfWork, rules: readonly WriteRule[]) {
    this.entities = entities.draft();
    this.sum = new UnitOfWork(entities, tx, actor, now);
    this.#rules = rules;
  }

  /** A refusal must end the whole write, since the step may have run SQL. */
  async take(actor: Actor, operation: Operation): Promise<void> {
    this.#keep(await this.#run(actor, operation));
    if (++this.#taken % STEPS_BETWEEN_SIGNS_OF_LIFE === 0) await allowTimeFor(this.sum.tx, this.#taken);
  }

  /** Throws what `take` would throw, and leaves no trace. */
  async rehearse(actor: Actor, operation: Operation): Promise<void> {
    const { tx } = this.sum;
    await sql`savepoint rehearsal`.execute(tx);
    try {
      await this.#run(actor, operation);
    } finally {
      await sql`rollback to rehearsal`.execute(tx);
      await sql`release rehearsal`.execute(tx);
    }
  }

  async #run(actor: Actor, operation: Operation): Promise<UnitOfWork> {
    const unit = new UnitOfWork(this.entities, this.sum.tx, actor, this.sum.now);
    unit.actAs(actor);
    await operation(unit);
    await runRules(unit, this.#rules);
    return unit;
  }

  #keep(step: UnitOfWork): void {
    const { entities, sum } = this;
    for (const [table, staged] of step.staged) {
      for (const { id, after, columns } of staged.values()) {
        if (after) {
          table.in(entities).put(sum.put(table, after, columns));
        } else {
          table.in(entities).delete(id);
          sum.remove(table, id);
        }
      }
    }
    for (const entry of step.entries) sum.entries.push(entry);
    for (const [statement, rows] of step.appended) for (const row of rows) sum.append(statement, row);
  }
}
