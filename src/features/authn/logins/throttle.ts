import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LruMap } from 'toad-cache';
import { DAY_MS } from '../../../api/time.js';
import { Refusal, tooMany } from '../../../core/errors/refusal.js';
import { foldName } from '../../../policy/model/names.js';
import { busy } from './fair-queue.js';

const FREE_GUESSES = 5;
const LONGEST_PAUSE_MS = 60_000;
const FORGET_AFTER_MS = 15 * 60_000;
const FAMILIAR_MS = 30 * DAY_MS;
const LONGEST_QUEUE_MS = 30_000;
const MAX_IN_LINE = 256;
const REMEMBERED = 100_000;

/** After so many failures, tries at one name from all networks, or at all names from one, are spaced this far apart. */
const SPACING = {
  name: { after: 25, gapMs: 2000 },
  network: { after: 100, gapMs: 500 },
};

interface Failures {
  count: number;
  lastAt: number;
  nextSlotAt: number;
}

export interface Guess {
  readonly source: string;
  readonly username: string;
  readonly network: string;
}

/** Runs `check`, whose `unauthenticated` Refusal counts as a wrong guess. */
export type Throttle = <T>(guess: Guess, check: () => Promise<T>) => Promise<T>;

const slowDown = (waitMs: number) => {
  const retryAfterSeconds = Math.ceil(waitMs / 1000);
  return tooMany('LOGIN_THROTTLED', `too many wrong passwords; try again in ${retryAfterSeconds} s`, {
    retryAfterSeconds,
  });
};

/**
 * Only the network that guessed at a name is made to pause. Guesses from elsewhere can slow a name's logins, and not
 * even that on a network from which it has logged in before. Whether the name exists plays no part.
 */
export function createThrottle(clock: () => number, wait: (ms: number) => Promise<unknown> = sleep): Throttle {
  const failures = new LruMap<Failures>(REMEMBERED);
  const familiar = new LruMap<number>(REMEMBERED);
  const lines = new Map<string, { length: number; last: Promise<unknown> }>();

  function recent(key: string): Failures | undefined {
    const found = failures.get(key);
    return found && clock() - found.lastAt < FORGET_AFTER_MS ? found : undefined;
  }

  function refuseDuringPause(pair: string): void {
    const own = recent(pair);
    if (!own || own.count < FREE_GUESSES) return;
    const left = own.lastAt + Math.min(1000 * 2 ** (own.count - FREE_GUESSES), LONGEST_PAUSE_MS) - clock();
    if (left > 0) throw slowDown(left);
  }

  async function awaitSlot(key: string, { after, gapMs }: (typeof SPACING)['name']): Promise<void> {
    const shared = recent(key);
    if (!shared || shared.count < after) return;
    const waitMs = Math.max(0, shared.nextSlotAt - clock());
    if (waitMs > LONGEST_QUEUE_MS) throw slowDown(gapMs);
    shared.nextSlotAt = clock() + waitMs + gapMs;
    await wait(waitMs);
  }

  async function attempt<T>(name: string, network: string, check: () => Promise<T>): Promise<T> {
    const pair = `${name} ${network}`;
    refuseDuringPause(pair);
    if ((familiar.get(pair) ?? 0) <= clock()) {
      await awaitSlot(network, SPACING.network);
      await awaitSlot(name, SPACING.name);
    }
    try {
      const result = await check();
      // Failures are left to fade: a busy client's successes must not buy its neighbour more guesses.
      familiar.set(pair, clock() + FAMILIAR_MS);
      return result;
    } catch (error) {
      if (!(error instanceof Refusal && error.kind === 'unauthenticated')) throw error;
      for (const key of [pair, name, network]) {
        const { count = 0, nextSlotAt = 0 } = recent(key) ?? {};
        failures.set(key, { count: count + 1, lastAt: clock(), nextSlotAt });
      }
      throw error;
    }
  }

  // One try at a time for a name and a network, so that guesses sent together count like guesses sent in turn.
  return async ({ source, username, network }, check) => {
    const name = hash('sha256', `${source} ${foldName(username)}`, 'base64');
    const pair = `${name} ${network}`;
    const line = lines.get(pair) ?? { length: 0, last: Promise.resolve() };
    if (line.length >= MAX_IN_LINE) throw busy();
    lines.set(pair, line);
    line.length++;
    const result = line.last.then(() => attempt(name, network, check));
    line.last = result.catch(() => {});
    try {
      return await result;
    } finally {
      if (--line.length === 0) lines.delete(pair);
    }
  };
}
