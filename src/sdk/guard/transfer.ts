import { AccessLostError, type GuardDecision, type GuardReason, type Judge, type Question } from './decision.js';
import type { Peer } from './peer.js';

/** A decision that is kept under review. */
export interface Transfer extends GuardDecision {
  /** Aborted with an AccessLostError when the access goes, and from the start if it was denied. */
  readonly signal: AbortSignal;
  /**
   * False once the signal is aborted. It also looks at the lease, whose timer may be late when the process has been
   * paused. Ask it before each further step of work that the client can request without a new decision.
   */
  isAllowed(): boolean;
  /** Ends the review. Call it when the work is done. */
  end(): void;
}

const firstDenial = (decisions: readonly GuardDecision[]): GuardDecision =>
  decisions.find(({ allowed }) => !allowed) ?? decisions[0] ?? { allowed: false, reason: 'NO_GRANT' };

const isSettled = (answer: GuardDecision | Promise<GuardDecision>): answer is GuardDecision =>
  !(answer instanceof Promise);

/** The first denial, or else the first allow. A judge that answers at once gets its result at once. */
export function decideAll(
  judge: Judge,
  peer: Peer,
  questions: readonly Question[],
): GuardDecision | Promise<GuardDecision> {
  const answers = questions.map((question) => judge.decide(peer, question));
  return answers.every(isSettled) ? firstDenial(answers) : Promise.all(answers).then(firstDenial);
}

export function refusedTransfer(decision: GuardDecision): Transfer {
  return {
    ...decision,
    signal: AbortSignal.abort(new AccessLostError(decision.reason)),
    isAllowed: () => false,
    end() {},
  };
}

/** An allowed transfer. It is cut when a review denies it, or when none has confirmed it for a lease. */
export class Review {
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  #lapse: NodeJS.Timeout | undefined;
  /** When the latest allow was asked for. */
  #askedAt = 0;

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

  /** For a judge that answers at once, after a change: cuts it now, unless it is sure to be allowed still. */
  decideAgain(): void {
    const answer = decideAll(this.judge, this.peer, this.questions);
    if (isSettled(answer) && !answer.allowed) this.cut(answer.reason);
  }

  isAllowed(): boolean {
    if (this.open.has(this) && performance.now() >= this.judge.goodUntil(this.#askedAt))
      this.cut('AUTHORITY_UNAVAILABLE');
    return !this.signal.aborted;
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
    this.#askedAt = askedAt;
    clearTimeout(this.#lapse);
    const leftMs = Math.max(0, this.judge.goodUntil(askedAt) - performance.now());
    // The lease of a local mode may have been renewed by then.
    this.#lapse = setTimeout(() => this.isAllowed() && this.#extend(askedAt), leftMs).unref();
  }
}
