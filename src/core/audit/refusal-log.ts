import { printable } from '../../api/printable.js';
import { together } from '../db/bulk.js';
import type { Db } from '../db/tables.js';
import { type AuditEntry, appendToChain } from './chain.js';

export type Refused = Omit<AuditEntry, 'outcome' | 'details'> & { code: string };

interface Tally {
  first: Refused;
  count: number;
}

/**
 * Past this many distinct refusals in a batch, an actor's others are only counted. All unauthenticated clients are one
 * actor, so their noise cannot blur what an identity tried.
 */
const DISTINCT_PER_ACTOR = 50;
const MAX_TARGET_LENGTH = 256;

/**
 * Records refused calls in batches, with repeats counted instead of stored. It never takes the revision lock, and holds
 * the chain's head for one bounded statement, so a flood of refusals cannot delay a revocation.
 */
export class RefusalLog {
  #waiting = new Map<string, Tally>();
  #distinct = new Map<string | null, number>();
  #flushing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly db: Db,
    private readonly key: Buffer,
  ) {}

  record(refused: Refused, count = 1): void {
    const keyOf = (r: Refused) => JSON.stringify([r.actorId, r.actor, r.address, r.action, r.target, r.code]);
    // The target may be anything that an unauthenticated client typed.
    const target = Buffer.from(printable(refused.target.replaceAll('\0', '')).slice(0, MAX_TARGET_LENGTH)).toString();
    let first = { ...refused, target };
    if (!this.#waiting.has(keyOf(first))) {
      const { actorId } = first;
      const distinct = (this.#distinct.get(actorId) ?? 0) + 1;
      this.#distinct.set(actorId, distinct);
      if (distinct > DISTINCT_PER_ACTOR) {
        const actor = actorId === null ? 'anonymous' : first.actor;
        first = { ...first, actor, action: '*', target: '*', address: null, code: 'VARIOUS' };
      }
    }
    const tally = this.#waiting.get(keyOf(first)) ?? { first, count: 0 };
    tally.count += count;
    this.#waiting.set(keyOf(first), tally);
  }

  /** Resolves once all that was recorded before the call is stored. What cannot be stored waits for the next time. */
  flush(): Promise<void> {
    const done = this.#flushing.then(() => this.#store());
    this.#flushing = done.catch(() => {});
    return done;
  }

  async #store(): Promise<void> {
    const tallies = [...this.#waiting.values()];
    if (tallies.length === 0) return;
    this.#waiting = new Map();
    this.#distinct.clear();
    const entries = tallies.map(({ first: { code, ...entry }, count }): AuditEntry => {
      return { ...entry, outcome: 'denied', details: JSON.stringify({ code, count }) };
    });
    try {
      await this.db.transaction().execute(async (tx) => {
        const head = await tx.selectFrom('auditHead').select(['seq', 'link']).forUpdate().executeTakeFirstOrThrow();
        await together(appendToChain(this.key, head, entries)).execute(tx);
      });
    } catch (error) {
      for (const { first, count } of tallies) this.record(first, count);
      throw error;
    }
  }
}
