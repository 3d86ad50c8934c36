import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { invalid } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';

const LIFE_MS = 600_000;
/** A spent nonce must not come back to life on a node whose clock is behind. */
const KEPT_AFTER_END_MS = 1_800_000;

const TIME_BYTES = 6;
const BODY_BYTES = TIME_BYTES + 16;
const MAC_BYTES = 20;

export interface Nonces {
  issue(): string;
  /** Refuses unless a node issued it lately and this is its first use. */
  spend(nonce: string | undefined): Promise<void>;
  purge(): Promise<unknown>;
}

/** A nonce is its end, random bytes and a MAC that every node can check. So only the spent ones are stored. */
export function createNonces({ db, keyring, clock }: Core): Nonces {
  const key = () => createHmac('sha256', keyring.data.current).update('acme nonces').digest();
  const macOf = (body: Buffer) => createHmac('sha256', key()).update(body).digest().subarray(0, MAC_BYTES);
  return {
    issue() {
      const body = randomBytes(BODY_BYTES);
      body.writeUIntBE(Math.floor(clock()) + LIFE_MS, 0, TIME_BYTES);
      return Buffer.concat([body, macOf(body)]).toString('base64url');
    },
    async spend(given = '') {
      const bytes = Buffer.from(given, 'base64url');
      const [body, mac] = [bytes.subarray(0, BODY_BYTES), bytes.subarray(BODY_BYTES)];
      if (mac.length !== MAC_BYTES || !timingSafeEqual(mac, macOf(body))) {
        throw invalid('BAD_NONCE', 'the nonce is missing, or is not one of ours');
      }
      const expiresAt = new Date(body.readUIntBE(0, TIME_BYTES));
      if (Number(expiresAt) <= clock()) throw invalid('BAD_NONCE', 'the nonce has expired');
      const first = await db
        .insertInto('acmeSpentNonces')
        // Spelt afresh, because several texts can decode to the same bytes.
        .values({ nonce: body.toString('base64url'), expiresAt })
        .onConflict((conflict) => conflict.doNothing())
        .returning('nonce')
        .executeTakeFirst();
      if (!first) throw invalid('BAD_NONCE', 'the nonce has been used');
    },
    purge: () =>
      db
        .deleteFrom('acmeSpentNonces')
        .where('expiresAt', '<', new Date(clock() - KEPT_AFTER_END_MS))
        .execute(),
  };
}
