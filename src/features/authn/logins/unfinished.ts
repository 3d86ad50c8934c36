import { hash } from 'node:crypto';
import { sql } from 'kysely';
import { seal, unseal } from '../../../core/db/sealing.js';
import { tooMany, unauthenticated } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { perMinuteLimit } from '../../../core/plugin/rate-limit.js';

// OIDC logins between their start and their end, which any node may serve. Each is stored under the hash of a secret
// that only the browser or terminal which began it has.

const idOf = (secret: string) => hash('sha256', secret);

/** A poll that is sent on time may arrive a little early. */
const EARLY_MS = 250;

const notUnderWay = () => unauthenticated('LOGIN_EXPIRED', 'no such login is under way; start again');

export interface Unfinished<Pending> {
  readonly source: string;
  readonly pending: Pending;
  readonly returnTo?: string;
}

export function unfinishedLogins<Pending extends { readonly expiresAt: number }>(core: Core, flow: string) {
  const { db, keyring, clock } = core;
  const rowId = (secret: string) => idOf(`${flow} ${secret}`);
  const open = ({ id, sealed }: { id: string; sealed: string }): Unfinished<Pending> =>
    JSON.parse(unseal(keyring.data, `unfinished_logins/${id}`, sealed).toString());
  const remove = (secret: string) => db.deleteFrom('unfinishedLogins').where('id', '=', rowId(secret));

  return {
    async keep(secret: string, login: Unfinished<Pending>, intervalSeconds = 0): Promise<void> {
      const id = rowId(secret);
      const sealed = seal(keyring.data, `unfinished_logins/${id}`, JSON.stringify(login));
      const times = { nextPollAt: new Date(clock()), expiresAt: new Date(login.pending.expiresAt) };
      await db
        .insertInto('unfinishedLogins')
        .values({ id, sealed, intervalSeconds, ...times })
        .execute();
    },

    /** Succeeds once. */
    async take(secret: string): Promise<Unfinished<Pending>> {
      const row = await remove(secret).returningAll().executeTakeFirst();
      if (!row || Number(row.expiresAt) <= clock()) throw notUnderWay();
      return open(row);
    },

    drop: async (secret: string) => void (await remove(secret).execute()),

    /** Succeeds once in each interval, so that nobody can make us flood the provider. */
    async poll(secret: string): Promise<Unfinished<Pending> & { intervalSeconds: number }> {
      const id = rowId(secret);
      const row = await db.selectFrom('unfinishedLogins').selectAll().where('id', '=', id).executeTakeFirst();
      if (!row || Number(row.expiresAt) <= clock()) throw notUnderWay();
      const { intervalSeconds } = row;
      const { numUpdatedRows } = await db
        .updateTable('unfinishedLogins')
        .set({ nextPollAt: new Date(clock() + intervalSeconds * 1000 - EARLY_MS) })
        .where('id', '=', id)
        .where('nextPollAt', '<=', new Date(clock()))
        .executeTakeFirstOrThrow();
      if (numUpdatedRows > 0n) return { ...open(row), intervalSeconds };
      throw tooMany('SLOW_DOWN', `poll every ${intervalSeconds} s`, { retryAfterSeconds: intervalSeconds });
    },

    async slowDown(secret: string, bySeconds: number): Promise<void> {
      await db
        .updateTable('unfinishedLogins')
        .set({
          intervalSeconds: sql`interval_seconds + ${bySeconds}`,
          nextPollAt: sql`next_poll_at + make_interval(secs => ${bySeconds})`,
        })
        .where('id', '=', rowId(secret))
        .execute();
    },
  };
}

/** Each start costs a row, and may cost the provider a request. */
export const limitStarts = () => perMinuteLimit(300, 'too many logins were begun from this address');
