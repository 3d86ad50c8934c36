import { setImmediate } from 'node:timers/promises';
import type { FeedChange } from '../../api/feed.js';
import { type MonotonicClock, processClock } from '../../api/monotonic.js';
import { DAY_MS } from '../../api/time.js';
import { UseNotes } from '../../policy/decide/use-notes.js';
import { type Reason, subjectFault, subjectWithHash } from '../../policy/decide/volume-access.js';
import { Entities } from '../../policy/model/entities.js';
import { applyChanges } from './changes.js';
import { deny, type GuardDecision, type Question } from './decision.js';
import { DenialNotes } from './denial-notes.js';
import type { Peer } from './peer.js';
import { PeerCache } from './peer-cache.js';

/** As long as certgate keeps one in memory, so that both call it expired, and later unknown. */
const EXPIRED_KEPT_MS = 7 * DAY_MS;
const RECORDS_PER_SLICE = 2000;

export interface CopyOptions {
  readonly clock?: MonotonicClock;
  /** It has only the identities that may have access to some volume groups. */
  readonly partial?: boolean;
}

/** A service's own copy of the entities, and the lease under which it may be believed. */
export class Copy {
  /** By the monotonic clock. */
  leaseEnd = Number.NEGATIVE_INFINITY;
  /** What has been allowed since the last report to certgate. */
  readonly uses = new UseNotes();
  readonly denials = new DenialNotes();
  readonly #clock: MonotonicClock;
  readonly #partial: boolean;
  #entities = new Entities();
  readonly #cache = new PeerCache(this.uses);
  #clockOffset = 0;

  constructor({ clock = processClock, partial = false }: CopyOptions = {}) {
    this.#clock = clock;
    this.#partial = partial;
  }

  get isLeased(): boolean {
    return this.#clock.now() < this.leaseEnd;
  }

  replace(entities: Entities): void {
    this.#cache.outdateAll();
    this.#entities = entities;
  }

  apply(changes: readonly FeedChange[]): void {
    try {
      this.#cache.outdate(this.#entities, changes);
      applyChanges(this.#entities, changes);
    } catch (error) {
      // Half of a commit is no state that certgate was ever in.
      this.endLease();
      throw error;
    }
  }

  /**
   * A request that was sent at `sentAt` arrived at `serverTime`. Counting from the sending puts our reading of
   * certgate's clock a little ahead, so nothing expires late here.
   */
  setClock(sentAt: number, serverTime: number): void {
    this.#clockOffset = serverTime - sentAt;
  }

  extendLease(end: number): void {
    this.leaseEnd = Math.max(this.leaseEnd, end);
  }

  endLease(): void {
    this.leaseEnd = Number.NEGATIVE_INFINITY;
  }

  /** Or has known it. Either way the certificate is not too new for this copy. */
  knowsCertificateOf(peer: Peer): boolean {
    return (peer.cached?.name ?? this.#cache.of(this.#entities, peer).name) !== undefined;
  }

  hasVolumeGroup(name: string): boolean {
    return this.#entities.volumeGroups.find('name', name) !== undefined;
  }

  decide(peer: Peer, question: Question): GuardDecision {
    const tick = this.#clock.now();
    if (tick >= this.leaseEnd) return deny('AUTHORITY_UNAVAILABLE');
    const cached = this.#cache.of(this.#entities, peer);
    const now = this.#timeAt(tick);
    const { allowed, reason: found, policy } = this.#cache.decide(this.#entities, cached, question, now);
    const reason = this.#told(found);
    if (reason !== 'GRANTED') this.denials.note(peer.hash, question, reason, policy, now);
    return { allowed, reason, policy, identity: allowed ? cached.name : undefined };
  }

  /** Undefined also once the lease has run out, when nothing is known. */
  faultOf(hash: string): Reason | undefined {
    const tick = this.#clock.now();
    if (tick >= this.leaseEnd) return undefined;
    const fault = subjectFault(this.#entities, subjectWithHash(this.#entities, hash), this.#timeAt(tick));
    return fault && this.#told(fault);
  }

  /** In slices, so that the service goes on answering. A certificate's end never changes, so the scan cannot be late. */
  async forgetOld(): Promise<void> {
    const oldest = this.#timeAt(this.#clock.now()) - EXPIRED_KEPT_MS;
    let seen = 0;
    for (const { id, notAfter } of this.#entities.certificates.values()) {
      if (notAfter < oldest) this.apply([['certificates', id, null]]);
      if (++seen % RECORDS_PER_SLICE === 0) await setImmediate();
    }
  }

  #timeAt(tick: number): number {
    return Math.ceil(tick + this.#clockOffset);
  }

  /** Of a certificate that it lacks, a partial copy knows only that it has no access here. */
  #told(reason: Reason): Reason {
    return this.#partial && reason === 'CERTIFICATE_UNKNOWN' ? 'NO_GRANT' : reason;
  }
}
