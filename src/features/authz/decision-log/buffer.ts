import type { Decided } from '../../../core/plugin/core.js';

export interface Counts {
  allowed: number;
  denied: number;
  dropped: number;
}

export const HOUR_MS = 3_600_000;

export const hourOf = (time: number): number => time - (time % HOUR_MS);

/** Longer names match nothing, and would let a caller choose how much memory an entry takes. */
const MAX_TEXT = 256;

/** Also a copy, where a slice would keep the whole request alive. */
const clipped = (text: string) => (text.length <= MAX_TEXT ? text : Buffer.from(text.slice(0, MAX_TEXT)).toString());

/** The decisions that wait to be logged, and the counts of all. */
export class DecisionBuffer {
  #entries: Decided[] = [];
  #counts = new Map<number, Counts>();
  readonly #bufferedByAsker = new Map<string, number>();

  constructor(
    private readonly capacity: number,
    private readonly logAllows: boolean,
  ) {}

  note(event: Decided): void {
    const { allowed } = event.decision;
    const counts = this.#countsAt(event.time);
    if (allowed) counts.allowed++;
    else counts.denied++;
    if (allowed && !this.logAllows && !event.log) return;

    // The last quarter is kept for the denials of those who have few waiting, so that one caller's flood hides nobody's.
    const buffered = this.#bufferedByAsker.get(event.askedBy) ?? 0;
    const room = allowed || buffered >= this.capacity / 20 ? this.capacity * 0.75 : this.capacity;
    if (this.#entries.length >= room) {
      counts.dropped++;
      return;
    }
    this.#bufferedByAsker.set(event.askedBy, buffered + 1);
    const { subject, action, resource } = event;
    this.#entries.push({ ...event, subject: clipped(subject), action: clipped(action), resource: clipped(resource) });
  }

  /** For denials that a guard had no room to keep. */
  noteDropped(count: number, time: number): void {
    const counts = this.#countsAt(time);
    counts.denied += count;
    counts.dropped += count;
  }

  get size(): number {
    return this.#entries.length;
  }

  /** Hands the oldest entries and all counts to `store`. If that fails they stay. One call at a time. */
  async drain(most: number, store: (entries: Decided[], counts: Map<number, Counts>) => Promise<void>): Promise<void> {
    const [entries, counts] = [this.#entries.slice(0, most), this.#counts];
    if (entries.length + counts.size === 0) return;
    this.#counts = new Map();
    try {
      await store(entries, counts);
    } catch (error) {
      for (const [hour, unstored] of counts) {
        for (const key of ['allowed', 'denied', 'dropped'] as const) this.#countsAt(hour)[key] += unstored[key];
      }
      throw error;
    }
    this.#entries = this.#entries.slice(entries.length);
    for (const { askedBy } of entries) {
      const buffered = (this.#bufferedByAsker.get(askedBy) ?? 0) - 1;
      if (buffered > 0) this.#bufferedByAsker.set(askedBy, buffered);
      else this.#bufferedByAsker.delete(askedBy);
    }
  }

  #countsAt(time: number): Counts {
    let counts = this.#counts.get(hourOf(time));
    if (!counts) {
      counts = { allowed: 0, denied: 0, dropped: 0 };
      this.#counts.set(hourOf(time), counts);
    }
    return counts;
  }
}
