import type { FeedChange, FeedTable } from '../api/feed.js';
import { Directory } from '../policy/directory.js';
import { type Keyed, Table } from '../policy/table.js';
import { checkVolume, type Reason, subjectFault, subjectHolding } from '../policy/volume-access.js';
import { deny, type GuardDecision, type Question } from './decision.js';

/** As long as the authority keeps one in memory, so that both call it expired, and later unknown. */
const EXPIRED_KEPT_MS = 7 * 86_400_000;

export function applyChanges(directory: Directory, changes: readonly FeedChange[]): void {
  for (const [name, id, record] of changes) {
    const table: unknown = directory[name as FeedTable];
    // The change might forbid something, so this copy cannot go on without it.
    if (!(table instanceof Table)) throw new Error(`the feed has a table "${name}"; upgrade certgate in this service`);
    if (record) (table as Table<Keyed>).put(record);
    else table.delete(id);
  }
}

/** A service's own copy of the directory, and the lease under which it may be believed. */
export class Copy {
  directory = new Directory();
  /** By `performance.now()`, which no setting of the clock moves. */
  leaseEnd = Number.NEGATIVE_INFINITY;
  #clockOffset = 0;

  constructor(readonly leaseMs: number) {}

  /**
   * The copy holds all that was committed before a request that was sent at `sentAt`, and arrived at `authorityTime`.
   * Counting from the sending puts our reading of the authority's clock a little ahead, so nothing expires late here.
   */
  confirm(sentAt: number, authorityTime: number): void {
    this.leaseEnd = sentAt + this.leaseMs;
    this.#clockOffset = authorityTime - sentAt;
  }

  endLease(): void {
    this.leaseEnd = Number.NEGATIVE_INFINITY;
  }

  decide(hash: string, question: Question): GuardDecision {
    const tick = performance.now();
    if (tick >= this.leaseEnd) return deny('AUTHORITY_UNAVAILABLE');
    const subject = this.#holderOf(hash);
    const { allowed, reason, policy } = checkVolume(this.directory, subject, question, this.#timeAt(tick));
    return { allowed, reason, policy, identity: allowed ? subject.identity?.name : undefined };
  }

  /** Undefined also once the lease has run out, when nothing is known. */
  faultOf(hash: string): Reason | undefined {
    const tick = performance.now();
    return tick < this.leaseEnd ? subjectFault(this.directory, this.#holderOf(hash), this.#timeAt(tick)) : undefined;
  }

  forgetOld(): void {
    const { certificates } = this.directory;
    const oldest = this.#timeAt(performance.now()) - EXPIRED_KEPT_MS;
    for (const { id, notAfter } of certificates.values()) if (notAfter < oldest) certificates.delete(id);
  }

  #timeAt(tick: number): number {
    return Math.ceil(tick + this.#clockOffset);
  }

  #holderOf(hash: string) {
    return subjectHolding(this.directory, this.directory.certificates.find('hash', hash));
  }
}
