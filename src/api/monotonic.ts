/** The time by which guards and nodes count a lease. No setting of the wall clock moves it. */
export interface MonotonicClock {
  now(): number;
  /** Gives the function that cancels it. */
  after(ms: number, fire: () => void): () => void;
}

export const processClock: MonotonicClock = {
  now: () => performance.now(),
  after(ms, fire) {
    const timer = setTimeout(fire, Math.ceil(ms));
    return () => clearTimeout(timer);
  },
};

/** Lets some wait for news that others bring. */
export class Wakeups {
  readonly #sleepers = new Set<() => void>();

  constructor(private readonly clock: MonotonicClock) {}

  /** Resolves at the next `wake`, or after that time. */
  wait(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const resume = () => {
        cancel();
        this.#sleepers.delete(resume);
        resolve();
      };
      const cancel = this.clock.after(ms, resume);
      this.#sleepers.add(resume);
    });
  }

  /** Waits until the clock reaches `end()`, which is asked again at each `wake`. */
  async waitUntil(end: () => number): Promise<void> {
    for (let leftMs = end() - this.clock.now(); leftMs > 0; leftMs = end() - this.clock.now()) await this.wait(leftMs);
  }

  wake(): void {
    for (const resume of this.#sleepers) resume();
  }
}

/** As the end of a wait that is over already. */
export const AT_ONCE = Number.NEGATIVE_INFINITY;
