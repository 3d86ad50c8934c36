import type { Expression, SqlBool } from 'kysely';
import type { AuditRecord, auditEndpoints } from '../../api/audit.js';
import type { QueryOf, ReplyOf } from '../../api/endpoint.js';
import { allOf, type Visible } from '../callers/visibility.js';
import { numberIn, pageOfLog } from '../db/listing.js';
import type { Db } from '../db/tables.js';
import { conflict } from '../errors/refusal.js';
import { readBase } from './base.js';
import type { AuditRow } from './chain.js';
import { sentenceOf } from './sentence.js';

/** A filter that the database can only narrow the search for. */
export interface Selection {
  readonly where: Expression<SqlBool>;
  /** Decides among the records that `where` lets through. */
  matches(record: AuditRecord): boolean;
}

export function detailsOf(text: string): AuditRecord['details'] {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return { unreadable: text };
  }
}

/** A record that was tampered with must still be shown, whatever its time and details now hold. */
export function showAuditRow({ mac: _, ...row }: AuditRow): AuditRecord {
  const time = Number.isFinite(Number(row.time)) ? row.time : new Date(0);
  const record = { ...row, time: time.toISOString(), details: detailsOf(row.details) };
  return { ...record, summary: sentenceOf(record) };
}

/** A reader who resumes must never miss records without being told. */
async function requireNoGapAfter(db: Db, key: Buffer, after: number, end: number): Promise<void> {
  const start = (await readBase(db, key))?.seq ?? 0;
  if (after < start) {
    throw conflict(
      'AUDIT_GAP',
      `records ${after + 1} to ${start} have been archived; read them from the archive, and resume after ${start}`,
    );
  }
  if (after > end) {
    throw conflict(
      'AUDIT_GAP',
      `the log ends at record ${end}, before ${after}, so it was restored or replaced; resume after an earlier record`,
    );
  }
}

export async function listAudit(
  db: Db,
  key: Buffer,
  query: QueryOf<typeof auditEndpoints.listAudit>,
  visible: Visible<AuditRecord>,
  selections: readonly Selection[],
): Promise<ReplyOf<typeof auditEndpoints.listAudit>> {
  const { order, since, until } = query;
  // Records are numbered under a lock that lasts until they are committed, so none up to this one is still to come.
  const { seq: end = 0 } = (await db.selectFrom('auditHead').select('seq').executeTakeFirst()) ?? {};
  let select = db.selectFrom('auditRecords').selectAll();
  const base = await readBase(db, key);
  if (base) select = select.where('seq', '>', base.seq);
  for (const field of ['actor', 'action', 'target', 'outcome'] as const) {
    const value = query[field];
    if (value !== undefined) select = select.where(field, '=', value);
  }
  if (since !== undefined) select = select.where('time', '>=', new Date(since));
  if (until !== undefined) select = select.where('time', '<', new Date(until));
  if (query.after !== undefined) select = select.where('seq', '>', query.after);
  for (const { where } of selections) select = select.where(where);
  const page = await pageOfLog<AuditRecord, AuditRecord>(query, {
    async read(count, after) {
      const rest = after === undefined ? select : select.where('seq', order === 'asc' ? '>' : '<', after);
      return (await rest.orderBy('seq', order).limit(count).execute()).map(showAuditRow);
    },
    numberOf: ({ seq }) => seq,
    visible: allOf(...selections.map(({ matches }) => matches), visible),
    show: (record) => record,
  });
  if (query.after !== undefined) await requireNoGapAfter(db, key, query.after, end);
  const unfinished = order === 'asc' ? page.nextCursor : null;
  const resumeAfter = unfinished ? numberIn(unfinished) : Math.max(end, ...page.items.map(({ seq }) => seq));
  return { ...page, resumeAfter };
}
