import { sql } from 'kysely';
import type { Db } from '../db/tables.js';
import { type AuditHead, type AuditRow, CHAIN_START, headAfter, macOf } from './chain.js';

export interface Verification {
  ok: boolean;
  records: number;
  brokenAt?: number;
  problem?: string;
  checkpoint?: string;
}

const RECORDS_PER_READ = 500;

/** A checkpoint names a record by its MAC, which covers every record before it. */
const checkpointOf = ({ seq, mac }: { seq: number; mac: Buffer }) => `${seq}:${mac.toString('hex')}`;

async function walk(db: Db, key: Buffer, earlier: string | undefined): Promise<Verification> {
  const earlierSeq = earlier === undefined ? undefined : Number.parseInt(earlier, 10);
  let head: AuditHead = CHAIN_START;
  let checkpoint: string | undefined;
  const broken = (problem: string, brokenAt = head.seq + 1) => ({ ok: false, records: head.seq, brokenAt, problem });

  // Paging by seq would step over a second record of the same seq: whoever can forge one can also drop the key.
  await sql`declare chain no scroll cursor for select * from audit_records order by seq`.execute(db);
  for (let more = true; more; ) {
    const { rows } = await sql<AuditRow>`fetch ${sql.lit(RECORDS_PER_READ)} from chain`.execute(db);
    for (const row of rows) {
      if (row.seq <= head.seq) return broken('a record was inserted', row.seq);
      if (row.seq > head.seq + 1) return broken('a record is missing');
      if (!row.mac.equals(macOf(key, head, row))) return broken('a record was edited or inserted');
      checkpoint = checkpointOf(row);
      if (row.seq === earlierSeq && checkpoint !== earlier) return broken('the record is not that of the checkpoint');
      head = headAfter(key, row);
    }
    more = rows.length === RECORDS_PER_READ;
  }

  const stored = await db.selectFrom('auditHead').select(['seq', 'link']).executeTakeFirst();
  if (!checkpoint || stored?.seq !== head.seq || !stored.link.equals(head.link)) {
    return broken('records are missing from the end');
  }
  if (earlierSeq !== undefined && !(earlierSeq >= 1 && earlierSeq <= head.seq)) {
    return broken('the log ends before the checkpoint');
  }
  return { ok: true, records: head.seq, checkpoint };
}

export function verifyAudit(db: Db, key: Buffer, earlierCheckpoint?: string): Promise<Verification> {
  return db
    .transaction()
    .setIsolationLevel('repeatable read')
    .execute((snapshot) => walk(snapshot, key, earlierCheckpoint));
}
