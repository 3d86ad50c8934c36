import { tooMany } from '../errors/refusal.js';

/** A caller who has been quiet may make this many minutes' writes at once, as when a fleet is onboarded. */
const MINUTES_SAVED = 10;
const MINUTE_MS = 60_000;

/**
 * Gives a function that counts one write of an identity, or refuses it. Urgent writes are counted apart, so that a
 * runaway client does not stop its identity from revoking. With `perMinute` 0 there is no limit.
 */
export function limitWrites(perMinute: number): (identityId: string, urgent: boolean, now: number) => void {
  if (perMinute === 0) return () => {};
  const costMs = MINUTE_MS / perMinute;
  const savedMs = MINUTES_SAVED * MINUTE_MS;
  /** When each caller's allowance will be whole again. */
  const wholeAt = new Map<string, number>();
  let sweptAt = 0;

  return (identityId, urgent, now) => {
    if (Math.abs(now - sweptAt) > MINUTE_MS) {
      // The second case is a clock that was set back.
      for (const [key, time] of wholeAt) if (time <= now || time > now + savedMs) wholeAt.delete(key);
      sweptAt = now;
    }
    const key = `${identityId} ${urgent}`;
    const next = Math.max(wholeAt.get(key) ?? now, now) + costMs;
    if (next - now > savedMs) {
      const detail = `you have made more than ${perMinute} changes a minute (--max-writes-per-minute); slow down`;
      throw tooMany('TOO_MANY_WRITES', detail, { retryAfterSeconds: Math.ceil((next - now - savedMs) / 1000) });
    }
    wholeAt.set(key, next);
  };
}
