import { monotonicMs } from '../../../core/db/clock-watch.js';
import { actsAsSuperAdmin } from '../../../core/delegation/powers.js';
import { tooLarge } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';

/** Well below the default query timeout, after which a change that waits on another node is refused. */
const LONGEST_SECONDS = 5;

/** An apply holds the revision lock, so without a limit its caller could put off their own suspension, and every other. */
export class TimeLimit {
  readonly #endsAt: number;

  constructor(unit: UnitOfWork) {
    this.#endsAt = actsAsSuperAdmin(unit) ? Number.POSITIVE_INFINITY : monotonicMs() + LONGEST_SECONDS * 1000;
  }

  get isReached(): boolean {
    return monotonicMs() >= this.#endsAt;
  }

  requireTimeLeft(): void {
    if (!this.isReached) return;
    throw tooLarge(
      'CONFIG_TOO_LARGE',
      `config: it held up other changes for ${LONGEST_SECONDS} seconds, so nothing was applied; ` +
        'split it and give each part its own name, or ask a super_admin to apply it',
    );
  }
}
