import { RateLimiterMemory, RateLimiterRes } from 'rate-limiter-flexible';
import { tooMany } from '../refusal.js';

/** One IPv6 customer has a whole /64. */
export function networkOf(address: string | null): string {
  if (!address?.includes(':')) return address ?? '';
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0');
  return [...head, ...zeros, ...tail].slice(0, 4).join(':');
}

/** Gives a function that counts one use of a key, and refuses once it has had too many within a minute. */
export function perMinuteLimit(points: number, detail: string): (key: string) => Promise<void> {
  const limiter = new RateLimiterMemory({ points, duration: 60 });
  return async (key) => {
    try {
      await limiter.consume(key);
    } catch (error) {
      if (!(error instanceof RateLimiterRes)) throw error;
      throw tooMany('RATE_LIMITED', detail, { retryAfterSeconds: Math.ceil(error.msBeforeNext / 1000) });
    }
  };
}
