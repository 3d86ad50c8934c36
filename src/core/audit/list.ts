import type { AuditRecord, auditEndpoints } from '../../api/audit.js';
import type { QueryOf } from '../../api/endpoint.js';
import type { Page } from '../../api/fields.js';
import type { Visible } from '../callers/visibility.js';
import { pageOfLog } from '../db/listing.js';
import type { Db } from '../db/tables.js';
import { readBase } from './base.js';
import type { AuditRow } from './chain.js';

function detailsOf(text: string): AuditRecord['details'] {
  try {
    return { ...JSON.parse(text) };
  } catch {
    return { unreadable: text };
  }
}

/** A record that was tampered with must still be shown, whatever its time and details now hold. */
export function showAuditRow({ mac: _, ...row }: AuditRow): AuditRecord {
  const time = Number.isFinite(Number(row.time)) ? row.time : new Date(0);
  return { ...row, time: time.toISOString(), details: detailsOf(row.details) };
}

export async function listAudit(
  db: Db,
  key: Buffer,
  query: QueryOf<typeof auditEndpoints.listAudit>,
  visible: Visible<AuditRecord>,
): Promise<Page<AuditRecord>> {
  const { order, since, until } = query;
  let select = db.selectFrom('auditRecords').selectAll();
  const base = await readBase(db, key);
  if (base) select = select.where('seq', '>', base.seq);
  for (const field of ['actor', 'action', 'target', 'outcome'] as const) {
    const value = query[field];
    if (value !== undefined) select = select.where(field, '=', value);
  }
  if (since !== undefined) select = select.where('time', '>=', new Date(since));
  if (until !== undefined) select = select.where('time', '<', new Date(until));
  return pageOfLog<AuditRecord, AuditRecord>(query, {
    async read(count, after) {
      const rest = after === undefined ? select : select.where('seq', order === 'asc' ? '>' : '<', after);
      return (await rest.orderBy('seq', order).limit(count).execute()).map(showAuditRow);
    },
    numberOf: ({ seq }) => seq,
    visible,
    show: (record) => record,
  });
}
