import { sql } from 'kysely';
import type { Verification } from '../../../api/audit.js';
import type { BodyOf, QueryOf } from '../../../api/endpoint.js';
import type { operationEndpoints } from '../../../api/operations.js';
import { readBase, sealOf } from '../../../core/audit/base.js';
import { checkpointOf, parseCheckpoint } from '../../../core/audit/chain.js';
import type { Actor } from '../../../core/callers/caller.js';
import { numberIn, toPage } from '../../../core/db/listing.js';
import { conflict } from '../../../core/errors/refusal.js';
import type { Core } from '../../../core/plugin/core.js';
import { followChain, verifyAudit } from './verify.js';

type Api = typeof operationEndpoints;

const DELETES_PER_STATEMENT = 10_000;

export async function exportAudit({ db, keyring }: Core, { before, limit, cursor }: QueryOf<Api['exportAudit']>) {
  const base = await readBase(db, keyring.audit);
  const from = cursor === undefined ? (base?.seq ?? 0) : numberIn(cursor);
  const rows = await db
    .selectFrom('auditRecords')
    .selectAll()
    .where('seq', '>', from)
    .orderBy('seq')
    .limit(limit + 1)
    .execute();
  // Nodes' clocks differ, so times are not quite in order, and an archive must have no gap.
  const end = rows.findIndex(({ time }) => Number(time) >= before);
  const page = toPage(
    end < 0 ? rows : rows.slice(0, end),
    limit,
    ({ seq }) => [String(seq)],
    (row) => ({ ...row, time: row.time.toISOString(), mac: row.mac.toString('hex') }),
  );
  return { ...page, after: base ? checkpointOf(base) : null };
}

export function verifyArchive(
  { keyring }: Core,
  { after, records }: BodyOf<Api['verifyAuditArchive']>,
): Promise<Verification> {
  const rows = records.map((record) => ({
    ...record,
    time: new Date(record.time),
    mac: Buffer.from(record.mac, 'hex'),
  }));
  return followChain(keyring.audit, after === null ? undefined : parseCheckpoint(after), rows);
}

/** Records behind the base no longer count, so they are deleted off the revision lock, and an interruption does no harm. */
export async function deleteArchived({ db, keyring }: Core): Promise<void> {
  const base = await readBase(db, keyring.audit);
  for (let more = base !== undefined; more; ) {
    const { numAffectedRows } = await sql`
      delete from audit_records where seq in (select seq from audit_records where seq <= ${base?.seq} limit ${DELETES_PER_STATEMENT})
    `.execute(db);
    more = Number(numAffectedRows) === DELETES_PER_STATEMENT;
  }
}

export async function archiveAudit(core: Core, actor: Actor, { after, checkpoint }: BodyOf<Api['archiveAudit']>) {
  const key = core.keyring.audit;
  // Archiving a broken stretch would hide that it was broken.
  const { ok, problem, brokenAt } = await verifyAudit(core.db, key, checkpoint);
  if (!ok) throw conflict('AUDIT_BROKEN', `nothing was archived: at record ${brokenAt}, ${problem}`);
  const mark = parseCheckpoint(checkpoint);
  const removed = await core.write(actor, async (unit) => {
    const base = await readBase(unit.tx, key);
    const count = mark.seq - (base?.seq ?? 0);
    if ((base ? checkpointOf(base) : null) !== after || count <= 0) {
      throw conflict('ARCHIVE_OUT_OF_DATE', 'the export does not start where the log starts now; export again');
    }
    await unit.tx.deleteFrom('auditBase').execute();
    await unit.tx
      .insertInto('auditBase')
      .values({ ...mark, seal: sealOf(key, mark) })
      .execute();
    unit.audit('audit:Archive', 'audit', { after, checkpoint });
    return count;
  });
  await deleteArchived(core);
  return { removed, checkpoint };
}
