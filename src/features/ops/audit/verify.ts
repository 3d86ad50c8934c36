import { sql } from 'kysely';
import type { LogVerification, Verification } from '../../../api/audit.js';
import { readBase } from '../../../core/audit/base.js';
import {
  type AuditRow,
  CHAIN_START,
  checkpointOf,
  headAfter,
  type Mark,
  macOf,
  parseCheckpoint,
} from '../../../core/audit/chain.js';
import type { Db } from '../../../core/db/tables.js';
import { tooMany } from '../../../core/errors/refusal.js';

const RECORDS_PER_READ = 500;
const MAX_QUEUED = 8;

const broken = (records: number, brokenAt: number, problem: string): Verification => ({
  ok: false,
  records,
  brokenAt,
  problem,
});

/** Whether the rows lead on from `after` without a break, and agree with the `expected` mark if they reach it. */
export async function followChain(
  key: Buffer,
  after: Mark | undefined,
  rows: Iterable<AuditRow> | AsyncIterable<AuditRow>,
  expected?: Mark,
): Promise<Verification> {
  const unexpected = ({ seq, mac }: Mark) => seq === expected?.seq && !mac.equals(expected.mac);
  const other = 'the record is not that of the checkpoint';
  if (after && unexpected(after)) return broken(0, after.seq, other);
  let last = after;
  let records = 0;
  for await (const row of rows) {
    const head = last ? headAfter(key, last) : CHAIN_START;
    if (row.seq <= head.seq) return broken(records, row.seq, 'a record was inserted');
    if (row.seq > head.seq + 1) return broken(records, head.seq + 1, 'a record is missing');
    if (!row.mac.equals(macOf(key, head, row))) return broken(records, row.seq, 'a record was edited or inserted');
    if (unexpected(row)) return broken(records, row.seq, other);
    last = row;
    records++;
  }
  return { ok: true, records, checkpoint: last && checkpointOf(last) };
}

/** Paging by seq would step over a second record of the same seq: whoever can forge one can also drop the key. */
async function* storedRows(db: Db, base: Mark | undefined): AsyncGenerator<AuditRow> {
  const kept = base ? sql`where seq > ${base.seq}` : sql``;
  await sql`declare chain no scroll cursor for select * from audit_records ${kept} order by seq`.execute(db);
  for (let more = true; more; ) {
    const { rows } = await sql<AuditRow>`fetch ${sql.lit(RECORDS_PER_READ)} from chain`.execute(db);
    yield* rows;
    more = rows.length === RECORDS_PER_READ;
  }
}

async function walk(db: Db, key: Buffer, expected: Mark | undefined): Promise<LogVerification> {
  const base = await readBase(db, key);
  const result = await followChain(key, base, storedRows(db, base), expected);
  if (!result.ok) return result;
  const head = result.checkpoint ? headAfter(key, parseCheckpoint(result.checkpoint)) : CHAIN_START;
  const stored = await db.selectFrom('auditHead').select(['seq', 'link']).executeTakeFirst();
  if (result.records === 0 || stored?.seq !== head.seq || !stored.link.equals(head.link)) {
    return broken(result.records, head.seq + 1, 'records are missing from the end');
  }
  if (expected && !(expected.seq >= 1 && expected.seq <= head.seq)) {
    return broken(result.records, head.seq + 1, 'the log ends before the checkpoint');
  }
  return expected ? { ...result, checkpointCompared: expected.seq >= (base?.seq ?? 0) } : result;
}

/** A walk holds a connection for as long as the log is long, so those on one pool run one at a time. */
const queues = new WeakMap<Db, { length: number; last: Promise<unknown> }>();

export async function verifyAudit(db: Db, key: Buffer, earlierCheckpoint?: string): Promise<LogVerification> {
  const expected = earlierCheckpoint === undefined ? undefined : parseCheckpoint(earlierCheckpoint);
  const queue = queues.get(db) ?? { length: 0, last: Promise.resolve() };
  queues.set(db, queue);
  if (queue.length >= MAX_QUEUED) {
    throw tooMany('BUSY', 'too many verifications of the audit log are waiting', { retryAfterSeconds: 10 });
  }
  const walking = queue.last.then(() =>
    db
      .transaction()
      .setIsolationLevel('repeatable read')
      .execute((snapshot) => walk(snapshot, key, expected)),
  );
  queue.length++;
  queue.last = walking.catch(() => {}).then(() => queue.length--);
  return walking;
}
