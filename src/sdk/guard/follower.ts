import { revisionOf } from '../../api/feed.js';
import { AT_ONCE, type MonotonicClock, Wakeups } from '../../api/monotonic.js';
import { ApiError } from '../client/index.js';
import { applyChanges } from './changes.js';
import type { Copy } from './copy.js';
import { askForChanges, type FeedClient, type Leasing } from './leases.js';
import { loadSnapshot } from './snapshot.js';
import type { Trouble } from './trouble.js';

const LONGEST_WAIT_MS = 500;
const RETRY_MS = 250;
const FORGET_EVERY_MS = 3_600_000;

export interface FollowerOptions {
  readonly client: FeedClient;
  readonly copy: Copy;
  readonly leasing: Leasing;
  readonly clock: MonotonicClock;
  readonly volumeGroups: readonly string[] | undefined;
  /** The pause between one answer and the next request. */
  readonly pauseMs: number;
  readonly timeoutMs: number;
  readonly trouble: Trouble;
  readonly closing: AbortSignal;
  /** Called before the change is reported. `restricting` if certgate has said that it may take access away. */
  changed(restricting: boolean): void;
}

/** Keeps a copy current, by asking for the changes after its position. Nothing else changes the copy. */
export class Follower {
  readonly #options: FollowerOptions;
  /** Woken when the copy has moved, and at the close. */
  readonly #moves: Wakeups;
  #position: string | undefined;
  #forgotAt: number;

  constructor(options: FollowerOptions) {
    this.#options = options;
    this.#moves = new Wakeups(options.clock);
    this.#forgotAt = options.clock.now();
    options.closing.addEventListener('abort', () => {
      options.copy.endLease();
      this.#moves.wake();
    });
  }

  /** Settles after the first try to get a lease, and goes on trying either way. */
  async start(): Promise<void> {
    try {
      await this.#renew();
      // A synchronous guard's first lease takes a second request, which reports the first.
      if (!this.#options.copy.isLeased) await this.#renew();
    } finally {
      void this.#follow();
    }
  }

  /** Resolves once the copy holds all that was committed before the call. */
  async catchUp(withinMs: number): Promise<void> {
    const { client, clock, volumeGroups, closing } = this.#options;
    const end = clock.now() + withinMs;
    for (let complete = false; !complete; ) {
      const after = this.#position;
      if (!after) throw new Error('the copy is being loaded');
      const reply = await askForChanges(client, { after, waitMs: 0, volumeGroups }, { deadlineMs: end - clock.now() });
      if (reply.state === 'lost') throw new Error('the copy must be loaded again');
      const isThere = () => this.#position !== undefined && revisionOf(this.#position) >= revisionOf(reply.position);
      await this.#moves.waitUntil(() => (isThere() || closing.aborted ? AT_ONCE : end));
      if (!isThere()) throw new Error('the changes did not come in time');
      complete = reply.state === 'current';
    }
  }

  async #follow(): Promise<void> {
    const { clock, leasing, trouble, closing } = this.#options;
    for (let pauseMs = this.#options.pauseMs; ; ) {
      const resumeAt = clock.now() + pauseMs;
      if (pauseMs > 0) await this.#moves.waitUntil(() => (closing.aborted ? AT_ONCE : resumeAt));
      if (closing.aborted) return;
      try {
        await this.#renew();
        pauseMs = this.#options.pauseMs;
      } catch (error) {
        trouble.report(error);
        pauseMs = Math.min(RETRY_MS, leasing.leaseMs / 10) * (1 + Math.random());
      }
    }
  }

  async #renew(): Promise<void> {
    const { copy, clock, trouble } = this.#options;
    try {
      for (let current = false; !current; ) current = await this.#ask();
      trouble.clear();
    } catch (error) {
      // The service itself has been shut out, so it knows that it is missing changes.
      if (error instanceof ApiError && (error.status === 401 || error.status === 403)) copy.endLease();
      throw error;
    }
    if (clock.now() - this.#forgotAt < FORGET_EVERY_MS) return;
    this.#forgotAt = clock.now();
    void copy.forgetOld();
  }

  /** One request for changes. Says whether the answer made the copy current. */
  async #ask(): Promise<boolean> {
    const { copy, leasing, clock, volumeGroups, timeoutMs, closing, changed } = this.#options;
    this.#position ??= await this.#load();
    closing.throwIfAborted();
    if (!this.#position) return false;
    let sentAt = clock.now();
    // The time that the node holds the request is spent out of the lease.
    const fresh = copy.leaseEnd - sentAt > leasing.leaseMs / 2;
    const waitMs = fresh ? Math.min(Math.floor(leasing.leaseMs / 10), LONGEST_WAIT_MS) : 0;
    // Tries that failed must not count as time that the answered one was on its way.
    const onSend = () => {
      sentAt = clock.now();
    };
    const request = { after: this.#position, waitMs, volumeGroups };
    const reply = await leasing.ask(request, { timeoutMs: waitMs + timeoutMs, onSend });
    closing.throwIfAborted();
    this.#position = undefined;
    if (reply.state === 'lost') return false;
    copy.apply(reply.changes);
    if (reply.state === 'current') {
      copy.setClock(sentAt, reply.time);
      leasing.confirm(reply.position, sentAt);
    }
    if (reply.changes.length > 0) changed(reply.restricting ?? false);
    this.#position = reply.position;
    this.#moves.wake();
    return reply.state === 'current';
  }

  /** Gives the new copy's position, or undefined if the load must be repeated. */
  async #load(): Promise<string | undefined> {
    const { client, copy, volumeGroups, changed } = this.#options;
    let { entities, position, until } = await loadSnapshot(client, volumeGroups);
    if (until) {
      // Such a snapshot is not of one moment until the changes since its beginning have been applied.
      const reply = await askForChanges(client, { after: position, waitMs: 0, volumeGroups });
      // If the database was rewound meanwhile, nothing would take back what was read from the part that is lost.
      const { state } = await askForChanges(client, { after: until, waitMs: 0, volumeGroups });
      if (reply.state === 'lost' || state === 'lost') return undefined;
      applyChanges(entities, reply.changes);
      position = reply.position;
    }
    // What is left of the lease carries over: the snapshot passed the barrier after the request that began it.
    copy.replace(entities);
    changed(true);
    return position;
  }
}
