import type { Actor } from '../callers/caller.js';
import type { Replica } from '../db/replica.js';
import type { Db } from '../db/tables.js';
import { Refusal, tooMany } from '../errors/refusal.js';
import { lockHeads, storeUnits } from './store.js';
import { UnitOfWork, type WriteRule } from './unit-of-work.js';

export interface WriteOptions {
  /**
   * The operation only adds records that no other operation in flight could care about, and does not use `unit.tx`.
   * Such operations share one commit.
   */
  readonly shared?: boolean;
  /** Queue it behind the writes of known callers. Always so for an anonymous actor. */
  readonly background?: boolean;
  /**
   * The identity that is ending a credential of its own. Any can, so only one such write of each goes ahead at a time.
   */
  readonly ownerId?: string;
}

/** Runs an operation in a transaction under the revision lock, and resolves once it is committed and in force. */
export type Write = <T>(
  actor: Actor,
  operation: (unit: UnitOfWork) => T | Promise<T>,
  options?: WriteOptions,
) => Promise<T>;

export interface WriterOptions {
  readonly db: Db;
  readonly replica: Replica;
  readonly auditKey: Buffer;
  readonly rules: readonly WriteRule[];
  readonly clock: () => number;
}

interface Waiting {
  readonly actor: Actor;
  readonly shared: boolean;
  readonly ownerId: string | undefined;
  /** Gives the function that hands the result to the caller. */
  run(unit: UnitOfWork): Promise<() => void>;
  fail(error: unknown): void;
}

const MAX_SHARED = 256;
const MAX_WAITING = 5000;

/** One write at a time on each node: they would queue for the revision lock anyway, each holding a connection. */
export function createWriter({ db, replica, auditKey, rules, clock }: WriterOptions): Write {
  const urgent: Waiting[] = [];
  const shared: Waiting[] = [];
  const background: Waiting[] = [];
  let queues = [urgent, shared, background];
  let draining = false;

  async function stage(tx: Db, write: Waiting) {
    const unit = new UnitOfWork(replica.entities, tx, write.actor, clock());
    unit.actAs(write.actor);
    const deliver = await write.run(unit);
    for (const rule of rules) await rule(unit);
    if (unit.staged.size > 0 && unit.entries.length === 0) throw new Error('a change must have an audit record');
    return { unit, deliver };
  }

  async function commit(batch: readonly Waiting[]): Promise<void> {
    const { base, made, staged } = await db.transaction().execute(async (tx) => {
      const heads = await lockHeads(tx);
      await replica.reach(heads.position);
      const outcomes = await Promise.all(
        // A shared write has run no SQL, so it can drop out without harm to the others.
        batch.map((write) => (write.shared ? stage(tx, write).catch(write.fail) : stage(tx, write))),
      );
      const staged = outcomes.filter((outcome) => outcome !== undefined);
      const units = staged.map(({ unit }) => unit);
      return { base: heads.position, made: await storeUnits(tx, auditKey, heads, units), staged };
    });
    if (made) await replica.applyOwn(base, made);
    for (const { deliver } of staged) deliver();
  }

  /** The queues are served in rotation, so a revocation waits for at most one commit of each other queue. */
  function nextBatch(): Waiting[] {
    const queue = queues.find((candidate) => candidate.length > 0);
    if (!queue) return [];
    queues = [...queues.filter((other) => other !== queue), queue];
    return queue.splice(0, queue === shared ? MAX_SHARED : 1);
  }

  async function drain(): Promise<void> {
    draining = true;
    for (let batch = nextBatch(); batch.length > 0; batch = nextBatch()) {
      await commit(batch).catch((error: unknown) => {
        // Those in the queue would each wait out the same deadline in turn.
        const lost = error instanceof Refusal && error.code === 'DATABASE_UNAVAILABLE';
        for (const write of [...batch, ...(lost ? queues.flatMap((queue) => queue.splice(0)) : [])]) write.fail(error);
      });
    }
    draining = false;
  }

  return (actor, operation, options = {}) =>
    new Promise((resolve, reject) => {
      const { ownerId } = options;
      const crowding = ownerId !== undefined && urgent.some((other) => other.ownerId === ownerId);
      const behind = options.background || actor.type === 'anonymous' || crowding;
      const queue = options.shared ? shared : behind ? background : urgent;
      if (queue.length >= MAX_WAITING) throw tooMany('BUSY', 'too many changes are waiting', { retryAfterSeconds: 1 });
      const run = async (unit: UnitOfWork) => {
        const result = await operation(unit);
        return () => resolve(result);
      };
      queue.push({ actor, shared: queue === shared, ownerId, run, fail: reject });
      if (!draining) void drain();
    });
}
