import type { SignatureCheck, SignatureResult } from '../../api/access-keys.js';
import type { PermissionsQuestion } from '../../api/gateway.js';
import { connectionContext } from '../../api/storage-requests.js';
import { ApiError, type Client } from '../../sdk/client/index.js';
import type { Trouble } from '../../sdk/guard/trouble.js';
import { type Admission, askPermissions, type Caller, type Need, reachableBy, settled, UNAVAILABLE } from './access.js';

/** With the time that an answer takes, this keeps a cut within a second of its cause. */
const REVIEW_EVERY_MS = 400;

type Subject = Omit<PermissionsQuestion, 'volume'>;

interface Review {
  readonly subject: Subject;
  readonly needs: readonly Need[];
  /** Fires when a lease has passed since the last allow was asked for. */
  lapse: NodeJS.Timeout | undefined;
  lost(reason: string): void;
}

/**
 * Callers who sign their requests. Only certgate has their secrets, so it verifies each signature. A transfer is then
 * reviewed by its access key, since it may rightly outlast the minutes for which its signature is good.
 */
export class Signers {
  readonly #reviews = new Set<Review>();
  readonly #timer = setInterval(() => void this.#reviewAll(), REVIEW_EVERY_MS).unref();
  #reviewing = false;

  constructor(
    private readonly client: Client,
    private readonly leaseMs: number,
    private readonly trouble: Trouble,
  ) {}

  callerOf(request: SignatureCheck['request'], address: string): Caller {
    const context = connectionContext(address);
    let subject: Subject | undefined;
    return {
      begin: async (needs, lost) => {
        const askedAt = performance.now();
        const admission = await this.#decide(request, needs, context);
        if (!admission.allowed) return admission;
        subject = { accessKeyId: admission.accessKeyId, context };
        const review = { subject, needs, lost, lapse: undefined };
        this.#reviews.add(review);
        this.#extend(review, askedAt);
        return { ...admission, end: () => this.#end(review) };
      },
      reachable: async (volumes) => (subject ? reachableBy(this.client, subject, volumes) : []),
    };
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  async #decide(
    request: SignatureCheck['request'],
    needs: readonly Need[],
    context: SignatureCheck['context'],
  ): Promise<Admission> {
    const checks = needs.flatMap(({ volume, permissions }) =>
      permissions.map((permission) => ({ request, volume, permission, context })),
    );
    try {
      const results: SignatureResult[] = await Promise.all(
        checks.length > 0
          ? checks.map((check) => this.client.checkSignature(check))
          : [this.client.identifySigner({ request })],
      );
      this.trouble.clear();
      const {
        reason = UNAVAILABLE,
        identity,
        accessKeyId,
        detail,
      } = results.find((r) => !r.allowed) ?? results[0] ?? {};
      return { ...settled(reason), identity, accessKeyId, detail };
    } catch (error) {
      if (error instanceof ApiError && error.status === 400) {
        return { ...settled('SIGNATURE_MALFORMED'), detail: error.message };
      }
      this.trouble.report(error);
      return settled(UNAVAILABLE);
    }
  }

  async #reviewAll(): Promise<void> {
    if (this.#reviewing || this.#reviews.size === 0) return;
    this.#reviewing = true;
    const askedAt = performance.now();
    const reviews = [...this.#reviews];
    const asked = reviews.flatMap((review) => review.needs.map((need) => ({ review, need })));
    try {
      const questions = asked.map(({ review, need }) => ({ ...review.subject, volume: need.volume }));
      const answers = await askPermissions(this.client, questions);
      for (const [at, { review, need }] of asked.entries()) {
        const reasons = need.permissions.map((permission) => answers[at]?.[permission] ?? UNAVAILABLE);
        const refusal = reasons.find((reason) => reason !== 'GRANTED');
        if (refusal) this.#cut(review, refusal);
      }
      for (const review of reviews) this.#extend(review, askedAt);
      this.trouble.clear();
    } catch (error) {
      // A node's restart should not cut every transfer, so silence is borne until the lease runs out.
      this.trouble.report(error);
    }
    this.#reviewing = false;
  }

  #extend(review: Review, askedAt: number): void {
    if (!this.#reviews.has(review)) return;
    clearTimeout(review.lapse);
    const leftMs = Math.max(0, askedAt + this.leaseMs - performance.now());
    review.lapse = setTimeout(() => this.#cut(review, UNAVAILABLE), leftMs).unref();
  }

  #cut(review: Review, reason: string): void {
    if (!this.#reviews.has(review)) return;
    this.#end(review);
    review.lost(reason);
  }

  #end(review: Review): void {
    clearTimeout(review.lapse);
    this.#reviews.delete(review);
  }
}
