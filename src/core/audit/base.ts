import { createHmac } from 'node:crypto';
import type { Db } from '../db/tables.js';
import type { Mark } from './chain.js';

declare module '../db/tables.js' {
  interface Tables {
    auditBase: Mark & { seal: Buffer };
  }
}

/** Without it, anyone who can write to the database could declare the records that they deleted archived. */
export function sealOf(key: Buffer, { seq, mac }: Mark): Buffer {
  return createHmac('sha256', key).update('base').update(mac).update(String(seq)).digest();
}

/** The last record that was archived, after which the chain in the database starts. A forged one does not count. */
export async function readBase(db: Db, key: Buffer): Promise<Mark | undefined> {
  const base = await db.selectFrom('auditBase').select(['seq', 'mac', 'seal']).executeTakeFirst();
  return base?.seal.equals(sealOf(key, base)) ? base : undefined;
}
