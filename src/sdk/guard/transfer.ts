import { AccessLostError, type GuardDecision, type GuardReason, type Judge, type Question } from './decision.js';
import type { Peer } from './peer.js';

/** A decision that is kept under review. */
export interface Transfer extends GuardDecision {
  /** Aborted with an AccessLostError when the access goes, and from the start if it was denied. */
  readonly signal: AbortSignal;
  /** Ends the review. Call it when the work is done. */
  end(): void;
}

/** The first denial, or else the first allow. */
export async function decideAll(judge: Judge, peer: Peer, questions: readonly Question[]): Promise<GuardDecision> {
  const decisions = await Promise.all(questions.map((question) => judge.decide(peer, question)));
  return decisions.find(({ allowed }) => !allowed) ?? decisions[0] ?? { allowed: false, reason: 'NO_GRANT' };
}

export function refusedTransfer(decision: GuardDecision): Transfer {
  return { ...decision, signal: AbortSignal.abort(new AccessLostError(decision.reason)), end() {} };
}

/** An allowed transfer. It is cut when a review denies it, or when none has confirmed it for a lease. */
export class Review {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #lapse: NodeJS.Timeout | undefined;

  constructor(
    private readonly judge: Judge,
    private readonly peer: Peer,
    private readonly questions: readonly Question[],
    /** The reviews under way on its connection. It is among them until it ends. */
    private readonly open: Set<Review>,
    askedAt: number,
  ) {
    open.add(this);
    this.#extend(askedAt);
  }

  async repeat(): Promise<void> {
    const askedAt = performance.now();
    const { allowed, reason } = await decideAll(this.judge, this.peer, this.questions);
    if (!this.open.has(this)) return;
    if (allowed) this.#extend(askedAt);
    // A node's restart should not cut every transfer, so silence is borne until the lease runs out.
    else if (reason !== 'AUTHORITY_UNAVAILABLE') this.cut(reason);
  }

  cut(reason: GuardReason): void {
    this.end();
    this.#controller.abort(new AccessLostError(reason));
  }

  end(): void {
    clearTimeout(this.#lapse);
    this.open.delete(this);
  }

  #extend(askedAt: number): void {
    clearTimeout(this.#lapse);
    const leftMs = Math.max(0, this.judge.goodUntil(askedAt) - performance.now());
    this.#lapse = setTimeout(() => this.cut('AUTHORITY_UNAVAILABLE'), leftMs).unref();
  }
}
