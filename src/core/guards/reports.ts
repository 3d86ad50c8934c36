import { AT_ONCE, type MonotonicClock, Wakeups } from '../../api/monotonic.js';
import type { Position } from '../db/change-log.js';
import type { GuardStore, Reported } from './store.js';
import type { GuardRecord } from './table.js';

/** A report that brings nothing new is stored this often all the same, as a sign of life. */
export const SIGN_OF_LIFE_MS = 5000;
/** Reports that come within this time share a statement. */
const GATHER_MS = 2;
/** The same while a reply on this node waits for them, which the statement would only slow down. */
const GATHER_WHILE_AWAITED_MS = 25;
const HEARD_LATELY_MS = 1000;

interface Progress {
  /** The highest revision that the guard is known to have applied. */
  applied: number;
  /** The highest that this node has itself stored for it. Only this may renew a lease. */
  recorded: number;
  recordedAt: number;
  /** When it last reported to this node. */
  heardAt: number;
}

/** What one node knows of how far each guard has come. It stores the reports that it gets, for the other nodes. */
export class GuardReports {
  /** Woken whenever more is known. */
  readonly news: Wakeups;
  /** How many replies on this node are waiting for reports. */
  awaiting = 0;
  #progress = new Map<string, Progress>();
  readonly #unstored = new Map<string, Position>();
  #storing = false;
  #reading = false;
  #failing = false;

  constructor(
    private readonly store: GuardStore,
    private readonly clock: MonotonicClock,
    private readonly onError: (error: unknown) => void,
  ) {
    this.news = new Wakeups(clock);
  }

  appliedBy({ id, since }: GuardRecord): number {
    return Math.max(since, this.#progress.get(id)?.applied ?? 0);
  }

  recordedFor({ id, since }: GuardRecord): number {
    return Math.max(since, this.#progress.get(id)?.recorded ?? 0);
  }

  followsThisNode({ id }: GuardRecord): boolean {
    return this.clock.now() - (this.#progress.get(id)?.heardAt ?? AT_ONCE) < HEARD_LATELY_MS;
  }

  /** `position` must be one of this node's own history. */
  note({ id }: GuardRecord, position: Position): void {
    const progress = progressIn(this.#progress, id);
    progress.heardAt = this.clock.now();
    this.#advance(progress, position.revision);
    const isNew = position.revision > Math.max(progress.recorded, this.#unstored.get(id)?.revision ?? 0);
    if (!isNew && (this.#unstored.has(id) || progress.heardAt - progress.recordedAt < SIGN_OF_LIFE_MS)) return;
    this.#unstored.set(id, position);
    this.#storeSoon();
  }

  /** Says whether `recordedFor` reached that revision in time. */
  async whenRecorded(guard: GuardRecord, revision: number, withinMs: number): Promise<boolean> {
    const end = this.clock.now() + withinMs;
    const isRecorded = () => this.recordedFor(guard) >= revision;
    await this.news.waitUntil(() => (isRecorded() ? AT_ONCE : end));
    return isRecorded();
  }

  /** Begins to read what other nodes have stored, unless that is under way. */
  readOthers(): void {
    if (this.#reading) return;
    this.#reading = true;
    const known = this.#progress;
    void this.store
      .read()
      .catch((): Reported[] => [])
      .then((all) => {
        this.#reading = false;
        for (const { id, reported } of all) this.#advance(progressIn(known, id), reported);
      });
  }

  forget(id: string): void {
    this.#progress.delete(id);
    this.news.wake();
  }

  /** For when revisions may have come to mean something else. Answers that are still on their way go to the old map. */
  forgetAll(): void {
    this.#progress = new Map();
    this.#unstored.clear();
    this.news.wake();
  }

  #advance(progress: Progress, revision: number): void {
    if (revision <= progress.applied) return;
    progress.applied = revision;
    this.news.wake();
  }

  #storeSoon(): void {
    if (this.#storing || this.#unstored.size === 0) return;
    this.#storing = true;
    this.clock.after(this.awaiting > 0 ? GATHER_WHILE_AWAITED_MS : GATHER_MS, () => void this.#storeNow());
  }

  /** What cannot be stored is tried again at the guard's next report. */
  async #storeNow(): Promise<void> {
    const known = this.#progress;
    const reports = [...this.#unstored].map(([id, { revision, commitId }]) => ({ id, revision, commitId }));
    this.#unstored.clear();
    for (const { id, reported } of await this.#record(reports)) {
      const progress = progressIn(known, id);
      progress.recorded = Math.max(progress.recorded, reported);
      progress.recordedAt = this.clock.now();
    }
    this.#storing = false;
    this.news.wake();
    this.#storeSoon();
  }

  /** An outage is told once, not at every report. */
  async #record(reports: Parameters<GuardStore['record']>[0]): Promise<Reported[]> {
    try {
      const recorded = await this.store.record(reports);
      this.#failing = false;
      return recorded;
    } catch (error) {
      if (!this.#failing) this.onError(error);
      this.#failing = true;
      return [];
    }
  }
}

function progressIn(all: Map<string, Progress>, id: string): Progress {
  const progress = all.get(id) ?? { applied: 0, recorded: 0, recordedAt: AT_ONCE, heardAt: AT_ONCE };
  all.set(id, progress);
  return progress;
}
