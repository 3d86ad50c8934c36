import { type Denial, MOST_DROPPED_DENIALS, MOST_REPORTED_DENIALS } from '../../api/feed.js';
import type { Rule } from '../../policy/decide/evaluator.js';
import { nameToSend, type Question } from './decision.js';

const MOST_KEPT = 5000;
/** Once half of the room is taken, a client gets no more than this, so that one client's flood hides nobody's. */
const MOST_OF_ONE_WHEN_CROWDED = 20;

/** The denials that wait to be sent to certgate's decision log. What there is no room for is only counted. */
export class DenialNotes {
  #denials: Denial[] = [];
  readonly #countByHash = new Map<string, number>();
  #dropped = 0;

  note(
    certificateHash: string,
    question: Question,
    reason: Denial['reason'],
    policy: Rule | undefined,
    at: number,
  ): void {
    const kept = this.#denials.length;
    const own = kept < MOST_KEPT ? (this.#countByHash.get(certificateHash) ?? 0) : MOST_KEPT;
    if (kept >= MOST_KEPT / 2 && own >= MOST_OF_ONE_WHEN_CROWDED) {
      this.#dropped++;
      return;
    }
    this.#countByHash.set(certificateHash, own + 1);
    const { volume, permission } = question;
    this.#denials.push({ certificateHash, volume: nameToSend(volume), permission, reason, policy, at });
  }

  /** Hands the notes so far to `deliver` in batches. If that fails, the rest are kept. One call at a time. */
  async drain(deliver: (batch: { denials: Denial[]; dropped: number }) => Promise<unknown>): Promise<void> {
    for (let left = this.#denials.length || Math.sign(this.#dropped); left > 0; left -= MOST_REPORTED_DENIALS) {
      const denials = this.#denials.slice(0, MOST_REPORTED_DENIALS);
      const dropped = Math.min(this.#dropped, MOST_DROPPED_DENIALS);
      await deliver({ denials, dropped });
      this.#denials = this.#denials.slice(denials.length);
      this.#dropped -= dropped;
      for (const { certificateHash } of denials) this.#uncount(certificateHash);
    }
  }

  #uncount(hash: string): void {
    const count = (this.#countByHash.get(hash) ?? 0) - 1;
    if (count > 0) this.#countByHash.set(hash, count);
    else this.#countByHash.delete(hash);
  }
}
