import { RateLimiterMemory, RateLimiterRes } from 'rate-limiter-flexible';
import { tooMany } from '../errors/refusal.js';

/** Gives a function that counts uses of a key, one unless told, and refuses once it has had too many within a minute. */
export function perMinuteLimit(points: number, detail: string): (key: string, uses?: number) => Promise<void> {
  const limiter = new RateLimiterMemory({ points, duration: 60 });
  return async (key, uses = 1) => {
    try {
      await limiter.consume(key, uses);
    } catch (error) {
      if (!(error instanceof RateLimiterRes)) throw error;
      throw tooMany('RATE_LIMITED', detail, { retryAfterSeconds: Math.ceil(error.msBeforeNext / 1000) });
    }
  };
}
