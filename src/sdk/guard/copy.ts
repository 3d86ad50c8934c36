import type { FeedChange } from '../../api/feed.js';
import { DAY_MS } from '../../api/time.js';
import { UseNotes } from '../../policy/decide/use-notes.js';
import {
  checkVolume,
  type Reason,
  type Subject,
  subjectFault,
  subjectWithHash,
} from '../../policy/decide/volume-access.js';
import { Entities } from '../../policy/model/entities.js';
import { applyChanges } from './changes.js';
import { deny, type GuardDecision, type Question } from './decision.js';
import type { Peer } from './peer.js';

/** As long as certgate keeps one in memory, so that both call it expired, and later unknown. */
const EXPIRED_KEPT_MS = 7 * DAY_MS;
const USES_KEPT_BY_PEER = 16;

/** A service's own copy of the entities, and the lease under which it may be believed. */
export class Copy {
  /** By `performance.now()`, which no setting of the clock moves. */
  leaseEnd = Number.NEGATIVE_INFINITY;
  /** What has been allowed since the last report to certgate. */
  readonly uses = new UseNotes();
  #entities = new Entities();
  /** Rises with every change to the entities. */
  #version = 1;
  #clockOffset = 0;

  constructor(readonly leaseMs: number) {}

  replace(entities: Entities): void {
    this.#version++;
    this.#entities = entities;
  }

  apply(changes: readonly FeedChange[]): void {
    if (changes.length > 0) this.#version++;
    try {
      applyChanges(this.#entities, changes);
    } catch (error) {
      // Half of a commit is no state that certgate was ever in.
      this.endLease();
      throw error;
    }
  }

  /**
   * The copy holds all that was committed before a request that was sent at `sentAt`, and arrived at `serverTime`.
   * Counting from the sending puts our reading of certgate's clock a little ahead, so nothing expires late here.
   */
  confirm(sentAt: number, serverTime: number): void {
    this.leaseEnd = sentAt + this.leaseMs;
    this.#clockOffset = serverTime - sentAt;
  }

  endLease(): void {
    this.leaseEnd = Number.NEGATIVE_INFINITY;
  }

  decide(peer: Peer, question: Question): GuardDecision {
    const tick = performance.now();
    if (tick >= this.leaseEnd) return deny('AUTHORITY_UNAVAILABLE');
    if (!peer.subject || peer.subjectVersion !== this.#version) {
      peer.subject = this.#holderOf(peer.hash);
      peer.subjectVersion = this.#version;
    }
    const { subject } = peer;
    const now = this.#timeAt(tick);
    const { allowed, reason, policy } = checkVolume(this.#entities, subject, question, now);
    const identity = allowed ? subject.identity?.name : undefined;
    if (identity !== undefined) this.#noteUse(peer, identity, question, now);
    return { allowed, reason, policy, identity };
  }

  /** Undefined also once the lease has run out, when nothing is known. */
  faultOf(hash: string): Reason | undefined {
    const tick = performance.now();
    return tick < this.leaseEnd ? subjectFault(this.#entities, this.#holderOf(hash), this.#timeAt(tick)) : undefined;
  }

  forgetOld(): void {
    const oldest = this.#timeAt(performance.now()) - EXPIRED_KEPT_MS;
    const old = [...this.#entities.certificates.values()].filter(({ notAfter }) => notAfter < oldest);
    this.apply(old.map(({ id }) => ['certificates', id, null]));
  }

  /** A connection mostly repeats itself, and its own short list is quicker to read than the notes of all. */
  #noteUse(peer: Peer, identity: string, { volume, permission }: Question, now: number): void {
    if (!peer.noted || peer.notedInRound !== this.uses.round) {
      peer.noted = [];
      peer.notedInRound = this.uses.round;
    }
    const { noted } = peer;
    for (let at = 0; at < noted.length; at += 2) if (noted[at] === volume && noted[at + 1] === permission) return;
    if (noted.length < 2 * USES_KEPT_BY_PEER) noted.push(volume, permission);
    this.uses.note(identity, volume, permission, now);
  }

  #timeAt(tick: number): number {
    return Math.ceil(tick + this.#clockOffset);
  }

  #holderOf(hash: string): Subject {
    return subjectWithHash(this.#entities, hash);
  }
}
