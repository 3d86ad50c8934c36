import { AT_ONCE, type MonotonicClock, Wakeups } from '../../api/monotonic.js';
import { restricts } from '../../policy/decide/restricting.js';
import { INPUT_TABLES } from '../../policy/decide/volume-inputs.js';
import { ENTITY_TABLES } from '../db/entity-tables.js';
import type { Replica } from '../db/replica.js';
import type { ReplicatedTable } from '../db/replicated-table.js';
import { GuardReports } from './reports.js';
import type { GuardStore } from './store.js';
import { type GuardRecord, guards } from './table.js';

// The argument for all this is in docs/explanation/synchronous-guard.md.

/** A guard's clock may run this much slower than a node's. chrony slews a clock by a twelfth at most. */
const DRIFT = 0.1;
/** Status names a guard that keeps a reply waiting for this long, or for its whole lease. */
const NOTABLE_DELAY_MS = 1000;
/** The reply waits this long for the drop, so that the caller's next call usually finds it made. */
const DROP_PATIENCE_MS = 250;
const READ_PAUSE_MS = { shortest: 2, whenAllFollowThisNode: 25, longest: 100 };

/** A time on a node's clock within which a lease of this length is sure to end on the guard's. */
const outlasting = (leaseMs: number) => leaseMs / (1 - DRIFT);

export interface GuardWaitOptions {
  readonly replica: Pick<Replica, 'entities' | 'position' | 'watch' | 'follow'>;
  readonly store: GuardStore;
  readonly clock: MonotonicClock;
  readonly maxGuardLeaseMs: number;
  onError(error: unknown): void;
}

interface Purpose {
  /** A reply is waiting, so status should name the guards that are slow. */
  readonly notesDelays?: boolean;
  /** Gives up, and drops none. */
  readonly stopping?: AbortSignal;
}

/** Holds replies back until the synchronous guards have applied a change, or can no longer have a lease without it. */
export class GuardWait {
  readonly reports: GuardReports;
  /** No commit after this revision takes access away. Right after loading, any commit so far might have. */
  restrictedAt = 0;
  readonly #options: GuardWaitOptions;
  /** Until this time, guards that the database does not list may have a lease. */
  #unlistedUntil = AT_ONCE;

  constructor(options: GuardWaitOptions) {
    this.#options = options;
    this.reports = new GuardReports(options.store, options.clock, options.onError);
    this.#watchForRestrictions();
    this.#watchRegistrations();
  }

  /** Whether the leases from before a restore or a rewind of the database have run out. */
  get allGuardsAreListed(): boolean {
    return this.#options.clock.now() >= this.#unlistedUntil;
  }

  registered(): GuardRecord[] {
    return [...guards.in(this.#options.replica.entities).values()].filter(({ identityId }) => identityId !== null);
  }

  /** Resolves once no guard can allow what the replica now forbids. It holds no lock, and never rejects. */
  async inForce(): Promise<void> {
    const unlistedUntil = this.#unlistedUntil;
    await this.waitOut(this.registered(), this.restrictedAt, { notesDelays: true });
    if (!this.allGuardsAreListed) await new Wakeups(this.#options.clock).waitUntil(() => unlistedUntil);
  }

  /** Waits for these guards to report a revision that is committed already, and drops those that do not in time. */
  async waitOut(some: readonly GuardRecord[], revision: number, { notesDelays, stopping }: Purpose): Promise<void> {
    const { replica, store, clock, onError } = this.#options;
    const { reports } = this;
    const { entities } = replica;
    // After a reload, a guard that is no longer listed may have been lost with a part of the history.
    const isSameHistory = () => replica.entities === entities;
    const isBehind = (guard: GuardRecord) =>
      !isSameHistory() || (guards.in(entities).get(guard.id) !== undefined && reports.appliedBy(guard) < revision);
    let behind = some.filter(isBehind);
    if (behind.length === 0) return;

    const startedAt = clock.now();
    const noteDelay = async () => notesDelays && behind.length > 0 && store.noteDelay(behind).catch(onError);
    const stopReading = this.#keepReading(behind);
    const cancelNote = clock.after(NOTABLE_DELAY_MS, noteDelay);
    const giveUp = () => reports.news.wake();
    stopping?.addEventListener('abort', giveUp);
    reports.awaiting++;
    await reports.news.waitUntil(() => {
      behind = stopping?.aborted ? [] : behind.filter(isBehind);
      return startedAt + outlasting(Math.max(0, ...behind.map(({ leaseMs }) => leaseMs)));
    });
    reports.awaiting--;
    stopping?.removeEventListener('abort', giveUp);
    stopReading();
    cancelNote();
    if (behind.length === 0) return;

    const done = new Wakeups(clock);
    const ids = behind.map(({ id }) => id);
    void Promise.all([store.drop(ids, revision, isSameHistory).catch(onError), noteDelay()]).then(() => done.wake());
    await done.wait(DROP_PATIENCE_MS);
  }

  /** Looks for reports that went to other nodes, less and less often. Gives the function that stops it. */
  #keepReading(behind: readonly GuardRecord[]): () => void {
    const { clock } = this.#options;
    const { shortest, whenAllFollowThisNode, longest } = READ_PAUSE_MS;
    let pauseMs = behind.every((guard) => this.reports.followsThisNode(guard)) ? whenAllFollowThisNode : shortest;
    const read = () => {
      this.reports.readOthers();
      pauseMs = Math.min(pauseMs * 1.2, longest);
      cancel = clock.after(pauseMs, read);
    };
    let cancel = clock.after(pauseMs, read);
    return () => cancel();
  }

  #watchForRestrictions(): void {
    const { replica } = this.#options;
    let restricting = false;
    for (const table of INPUT_TABLES) {
      replica.watch(ENTITY_TABLES[table] as ReplicatedTable, (before, after) => {
        restricting ||= restricts(replica.entities, table, before, after);
      });
    }
    replica.follow((commit) => {
      if (restricting || commit === 'reloaded') this.restrictedAt = replica.position.revision;
      restricting = false;
    });
  }

  #watchRegistrations(): void {
    const { replica, clock, maxGuardLeaseMs } = this.#options;
    let known = replica.entities;
    replica.watch(guards, (before, after) => before && !after && this.reports.forget(before.id));
    replica.follow((commit) => {
      if (commit !== 'reloaded') return;
      const listed = guards.in(replica.entities);
      const vanished = [...guards.in(known).values()].filter(({ id }) => !listed.get(id));
      const restored = [...listed.values()].some(({ identityId }) => identityId === null);
      const leaseMs = Math.max(restored ? maxGuardLeaseMs : 0, ...vanished.map((guard) => guard.leaseMs));
      this.#unlistedUntil = Math.max(this.#unlistedUntil, clock.now() + outlasting(leaseMs));
      known = replica.entities;
      this.reports.forgetAll();
    });
  }
}
