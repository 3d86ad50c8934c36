import type { Config } from '../../../core/config/config.js';
import { tooMany } from '../../../core/errors/refusal.js';
import { perMinuteLimit } from '../../../core/plugin/rate-limit.js';

/** Rewriting takes this node's CPU in proportion to the length of a query. */
const CHARACTERS_PER_QUERY = 100;

type Limits = Pick<Config, 'sqlQueriesPerMinute' | 'sqlConcurrentQueries'>;

/** Gives a function that runs a query unless its identity has too many running, or has sent too much this minute. */
export function queryLimiter({ sqlQueriesPerMinute: points, sqlConcurrentQueries: atOnce }: Limits) {
  const detail = `you may send ${points} queries a minute, and each ${CHARACTERS_PER_QUERY} characters count as one`;
  const spend = perMinuteLimit(points, detail);
  const running = new Map<string, number>();
  const note = (identityId: string, step: number) => {
    const count = (running.get(identityId) ?? 0) + step;
    if (count === 0) running.delete(identityId);
    else running.set(identityId, count);
  };

  return async <T>(identityId: string, sql: string, run: () => Promise<T>): Promise<T> => {
    if (running.get(identityId) === atOnce) {
      throw tooMany('TOO_MANY_QUERIES', `you may have ${atOnce} queries running at once`, { retryAfterSeconds: 1 });
    }
    note(identityId, 1);
    try {
      await spend(identityId, Math.min(points, Math.ceil(sql.length / CHARACTERS_PER_QUERY)));
      return await run();
    } finally {
      note(identityId, -1);
    }
  };
}
