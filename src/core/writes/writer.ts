import { restricts } from '../../policy/decide/restricting.js';
import { INPUT_TABLES } from '../../policy/decide/volume-inputs.js';
import type { Action } from '../../policy/model/actions.js';
import type { Actor } from '../callers/caller.js';
import { type ClockWatch, monotonicMs } from '../db/clock-watch.js';
import { ENTITY_TABLES } from '../db/entity-tables.js';
import type { Replica } from '../db/replica.js';
import type { Db } from '../db/tables.js';
import { isDatabaseUnavailable } from '../db/unavailable.js';
import { Refusal } from '../errors/refusal.js';
import { limitWrites } from './limit.js';
import type { LimitHits } from './limit-hits.js';
import { allowTimeFor, watchForStalledHolders } from './lock-holders.js';
import { allowPostponing, Postponed, type StepResults } from './off-lock.js';
import { isUrgent, type Queued, WriteQueue } from './queue.js';
import { Steps } from './steps.js';
import { lockHeads, storeUnits } from './store.js';
import { runRules, UnitOfWork, type WriteRule } from './unit-of-work.js';
import { worksWithWrongClock } from './wrong-clock.js';

export interface WriteOptions {
  /**
   * The operation only adds records that no other operation in flight could care about, and does not use `unit.tx`.
   * Such operations share one commit.
   */
  readonly shared?: boolean;
  /** Decides its place in the queue. That of the actor's route unless given. */
  readonly action?: Action | undefined;
  /** Runs the operation and the rules, gives the result, and stores nothing. */
  readonly dryRun?: boolean | undefined;
  /** Nothing in it depends on the time, so it is made even while the clock is in doubt. */
  readonly anyClock?: boolean;
}

/**
 * Runs an operation in a transaction under the revision lock, and resolves once it is committed and in force. The
 * operation either changes records through `unit`, or calls `inSteps` and changes them through that.
 */
export type Write = <T>(
  actor: Actor,
  operation: (unit: UnitOfWork, inSteps: () => Steps) => T | Promise<T>,
  options?: WriteOptions,
) => Promise<T>;

export interface WriterOptions {
  readonly db: Db;
  /** Another connection, for use while that of `db` waits. */
  readonly spareDb: Db;
  readonly clockWatch: ClockWatch;
  readonly replica: Replica;
  readonly auditKey: Buffer;
  readonly rules: readonly WriteRule[];
  readonly clock: () => number;
  readonly maxWritesPerMinute: number;
  readonly limitHits: LimitHits;
  /** Resolves once the synchronous guards allow nothing that the replica forbids. */
  inForceAtGuards(): Promise<void>;
}

interface Waiting extends Queued {
  readonly anyClock: boolean;
  /** Runs the operation and the rules. Gives the function that hands the result to the caller. */
  run(unit: UnitOfWork, inSteps: () => Steps): Promise<() => void>;
  fail(error: unknown): void;
}

/** Thrown to roll a dry run back. */
class Rehearsed {
  constructor(readonly deliver: () => void) {}
}

function takesAccessAway({ entities, staged, repeatsRestriction }: UnitOfWork): boolean {
  if (repeatsRestriction) return true;
  for (const table of INPUT_TABLES) {
    for (const { before, after } of staged.get(ENTITY_TABLES[table])?.values() ?? []) {
      if (restricts(entities, table, before, after)) return true;
    }
  }
  return false;
}

/** One write at a time on each node: they would queue for the revision lock anyway, each holding a connection. */
export function createWriter(options: WriterOptions): Write {
  const { db, replica, auditKey, rules, clock, clockWatch, limitHits } = options;
  const whileWatching = watchForStalledHolders(options.spareDb);
  const queue = new WriteQueue<Waiting>();
  const countWrite = limitWrites(options.maxWritesPerMinute);
  let draining = false;

  async function stage(tx: Db, write: Waiting) {
    if (!write.anyClock) clockWatch.requireTrusted();
    const unit = new UnitOfWork(replica.entities, tx, write.actor, clock());
    unit.actAs(write.actor);
    let steps: Steps | undefined;
    const deliver = await write.run(unit, () => (steps ??= new Steps(unit, rules)));
    if (steps && unit.size > 0) throw new Error('a write in steps must make every change in a step');
    const units = steps ? [steps.sum, unit] : [unit];
    const unrecorded = units.some(({ size, entries }) => size > 0 && entries.length === 0);
    if (unrecorded) throw new Error('a change must have an audit record');
    const waits = !write.actor.replyWaits && units.some(takesAccessAway);
    // The next write does not wait with it.
    return { units, deliver: waits ? () => void options.inForceAtGuards().then(deliver) : deliver };
  }

  async function commit(batch: readonly Waiting[]): Promise<void> {
    const { base, made, staged } = await db.transaction().execute(async (tx) => {
      const askedAt = monotonicMs();
      const heads = await lockHeads(tx);
      clockWatch.note(heads.databaseTime, askedAt);
      await replica.reach(heads.position);
      const outcomes = await Promise.all(
        // A shared write has run no SQL, so it can drop out without harm to the others.
        batch.map((write) => (write.shared ? stage(tx, write).catch(write.fail) : stage(tx, write))),
      );
      const staged = outcomes.filter((outcome) => outcome !== undefined);
      const units = staged.flatMap((outcome) => outcome.units);
      return { base: heads.position, made: await storeUnits(tx, auditKey, heads, units), staged };
    });
    if (made) await replica.applyOwn(base, made);
    for (const { deliver } of staged) deliver();
  }

  async function drain(): Promise<void> {
    draining = true;
    for (let batch = queue.next(); batch.length > 0; batch = queue.next()) {
      await whileWatching(commit(batch)).catch((error: unknown) => {
        // Those in the queue would each wait out the same deadline in turn.
        const lost = isDatabaseUnavailable(error);
        for (const write of [...batch, ...(lost ? queue.takeAll() : [])]) write.fail(error);
      });
    }
    draining = false;
  }

  return (actor, operation, { shared = false, dryRun, action, anyClock } = {}) =>
    new Promise((resolve, reject) => {
      const caller = actor.type === 'caller' ? actor : undefined;
      const urgent = isUrgent(action ?? caller?.action);
      const fail = (error: unknown) => {
        const atLimit = error instanceof Refusal && error.kind === 'tooMany';
        if (caller && atLimit) limitHits.note(caller.caller.identityId, error.code);
        reject(error);
      };
      const stepResults: StepResults = new Map();
      const run = async (unit: UnitOfWork, inSteps: () => Steps) => {
        allowPostponing(unit, stepResults);
        const result = await operation(unit, inSteps);
        if (!shared) await allowTimeFor(unit.tx, unit.size);
        await runRules(unit, rules);
        if (dryRun) throw new Rehearsed(() => resolve(result));
        return () => resolve(result);
      };
      const onThrown = (thrown: unknown) => {
        if (thrown instanceof Rehearsed) thrown.deliver();
        else if (thrown instanceof Postponed) thrown.runStep().then(enqueue).catch(fail);
        else fail(thrown);
      };
      const enqueue = () => {
        queue.push({
          actor,
          urgent,
          shared,
          anyClock: anyClock ?? worksWithWrongClock(action ?? caller?.action),
          run,
          fail: onThrown,
        });
        if (!draining) void drain();
      };
      try {
        if (caller) countWrite(caller.caller.identityId, urgent, clock());
        enqueue();
      } catch (error) {
        fail(error);
      }
    });
}
