import { revisionBarrier } from '../../api/revision-barrier.js';
import { DAY_MS } from '../../api/time.js';
import { Entities } from '../../policy/model/entities.js';
import type { Keyed } from '../../policy/model/table.js';
import { type Commit, commitsAfter, type Position, samePosition } from './change-log.js';
import { overPool } from './database.js';
import type { Pool } from './pool.js';
import { forgetOld, type ReplicatedTable } from './replicated-table.js';
import { loadSnapshot } from './snapshot.js';
import type { Db } from './tables.js';
import { databaseUnavailable, isDatabaseUnavailable, OUTDATED, stillLoading } from './unavailable.js';

export interface ReplicaOptions {
  /**
   * For reading the log and loading. Not shared with writers, who wait for the replica while they hold a connection.
   */
  readonly pool: Pool;
  /** For the revision read alone, with the deadline that a waiting request gets. */
  readonly headPool: Pool;
  readonly replicatedTables: readonly ReplicatedTable[];
  readonly clock: () => number;
}

type Watcher<R> = (before: R | undefined, after: R | undefined) => void;

const READ_HEAD = {
  name: 'read-head',
  text: 'select revision, head_commit_id as "commitId" from revision where not pg_is_in_recovery()',
};

/** This node's copy of the replicated tables. It moves a whole commit at a time, between turns of the event loop. */
export class Replica {
  /** Replaced when everything is loaded again, so read it afresh after any `await`. */
  entities = new Entities();
  position: Position = { revision: -1, commitId: '' };
  /** The position, as callers are shown it. */
  revision = '';
  /** Whether the last attempt to become current succeeded. */
  reachable = false;

  /** Resolves once this copy holds every change that was committed before the call. */
  readonly current = revisionBarrier(() => this.#becomeCurrent());

  readonly #options: ReplicaOptions;
  readonly #db: Db;
  readonly #replicatedTables: ReadonlyMap<string, ReplicatedTable>;
  readonly #watchers = new Map<string, Watcher<Keyed>[]>();
  readonly #followers = new Set<(commit: Commit | 'reloaded') => void>();
  #lastMove: Promise<unknown> = Promise.resolve();
  #outdated: Error | undefined;
  #loading = false;
  readonly #impatient = new Set<(refusal: Error) => void>();
  /** The latest time by which old records were dropped or left out. */
  #forgotAt = 0;

  constructor(options: ReplicaOptions) {
    this.#options = options;
    this.#db = overPool(options.pool);
    this.#replicatedTables = new Map(options.replicatedTables.map((table) => [table.name, table]));
  }

  /** The database holds what this version cannot read, and which might forbid something. That lasts until it stops. */
  get outdated(): boolean {
    return this.#outdated !== undefined;
  }

  /** As `current`, for a caller that cannot wait for everything to be loaded again. That is refused at once. */
  currentUnlessLoading(): Promise<void> {
    if (this.#loading) return Promise.reject(stillLoading());
    return new Promise((resolve, reject) => {
      this.#impatient.add(reject);
      this.current()
        .then(resolve, reject)
        .finally(() => this.#impatient.delete(reject));
    });
  }

  /** Called for each changed record, in the middle of a commit, so it should only take note. It must not throw. */
  watch<R extends Keyed>(table: ReplicatedTable<R>, watcher: Watcher<R>): void {
    this.#watchers.set(table.name, [...(this.#watchers.get(table.name) ?? []), watcher as Watcher<Keyed>]);
  }

  /** Called after each commit is applied, and after a reload, which no watcher hears of. It must not throw. */
  follow(follower: (commit: Commit | 'reloaded') => void): () => void {
    this.#followers.add(follower);
    return () => this.#followers.delete(follower);
  }

  /** For the holder of the revision lock: brings this copy to exactly the locked position. */
  async reach(head: Position): Promise<void> {
    if (samePosition(head, this.position)) return;
    await this.#catchUp(head);
    if (!samePosition(head, this.position)) throw databaseUnavailable(new Error('the revision lock was lost'));
  }

  /** Applies a commit that this node made on top of `base`, which saves reading it back. */
  applyOwn(base: Position, commit: Commit): Promise<void> {
    return this.#serially(async () => {
      if (samePosition(base, this.position)) this.#apply(commit);
    });
  }

  async forgetOld(): Promise<void> {
    const now = this.#options.clock();
    this.#forgotAt = Math.max(this.#forgotAt, now);
    for (const table of this.#replicatedTables.values()) await forgetOld(table, this.entities, now);
  }

  /** Brings back the records that were dropped by a clock which has since been set back. */
  async recallForgotten(): Promise<void> {
    if (this.#options.clock() < this.#forgotAt - DAY_MS) await this.#serially(() => this.#reload());
  }

  async #becomeCurrent(): Promise<void> {
    try {
      if (this.#outdated) throw this.#outdated;
      await this.#readHead();
      this.reachable = true;
    } catch (error) {
      this.reachable = false;
      throw error;
    }
  }

  async #readHead(): Promise<void> {
    const before = this.position;
    const connection = await this.#options.headPool.connect();
    const { rows } = await connection
      .query<Position>(READ_HEAD)
      .catch((error: unknown) => Promise.reject(databaseUnavailable(error)))
      .finally(connection.release);
    const [head] = rows;
    if (!head) throw databaseUnavailable(new Error('the database is a standby, or has lost its revision'));
    if (!samePosition(head, before) && !samePosition(head, this.position)) await this.#catchUp(head);
  }

  #catchUp(head: Position): Promise<void> {
    return this.#serially(async () => {
      if (samePosition(head, this.position)) return;
      // A head behind this copy is either an old reading or a rewound database. Only the log can tell which.
      do {
        const commits = await commitsAfter(this.#db, this.position);
        if (!commits || (commits.length === 0 && head.revision >= this.position.revision)) return this.#reload();
        for (const commit of commits) this.#apply(commit);
      } while (this.position.revision < head.revision);
    });
  }

  #serially(move: () => Promise<void>): Promise<void> {
    const done = this.#lastMove.then(() => (this.#outdated ? Promise.reject(this.#outdated) : move()));
    this.#lastMove = done.catch((error: unknown) => {
      if (isDatabaseUnavailable(error) && error.message === OUTDATED) this.#outdated = error;
    });
    return done;
  }

  async #reload(): Promise<void> {
    const { pool, replicatedTables, clock } = this.#options;
    const now = clock();
    this.#loading = true;
    for (const refuse of this.#impatient) refuse(stillLoading());
    const { entities, position } = await loadSnapshot(pool, replicatedTables, now).finally(() => {
      this.#loading = false;
    });
    this.#forgotAt = now;
    this.entities = entities;
    this.#moveTo(position, 'reloaded');
  }

  #apply(commit: Commit): void {
    const unknown = commit.changes.find(([table]) => !this.#replicatedTables.has(table));
    if (unknown) throw databaseUnavailable(new Error(`a newer certgate has written to ${unknown[0]}`), OUTDATED);
    for (const [table, id, record] of commit.changes) {
      const rows = this.#replicatedTables.get(table)?.in(this.entities);
      const before = rows?.get(id);
      if (record) rows?.put(record);
      else rows?.delete(id);
      for (const watcher of this.#watchers.get(table) ?? []) watcher(before, record ?? undefined);
    }
    this.#moveTo(commit, commit);
  }

  #moveTo({ revision, commitId }: Position, how: Commit | 'reloaded'): void {
    this.position = { revision, commitId };
    this.revision = `${revision}.${commitId.slice(0, 8)}`;
    for (const follower of this.#followers) follower(how);
  }
}
