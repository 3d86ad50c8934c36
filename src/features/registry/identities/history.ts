import type { Page, PageQuery } from '../../../api/fields.js';
import type { Output } from '../../../api/requests.js';
import { showAuditRow } from '../../../core/audit/list.js';
import { numberIn, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import type { IdentityRecord } from '../../../policy/model/records.js';
import { STEPS } from './lifecycle.js';

type Step = Output<'getIdentityHistory'>['items'][number];

const DONE = new Map<string, string>([
  ['iam:CreateIdentity', 'created'],
  ['iam:ApproveReenrollment', 're-enrolled'],
  ['iam:ResetCredentials', 'credentials reset'],
  ...Object.values(STEPS).map(({ action, done }) => [action, done] as const),
]);

/** The part of the audit log that those who may see an identity may see too. An earlier holder of its name is left out. */
export async function historyOf(
  db: Db,
  { name, createdAt }: IdentityRecord,
  { limit, cursor }: PageQuery,
): Promise<Page<Step>> {
  const rows = await db
    .selectFrom('auditRecords')
    .selectAll()
    .where('target', '=', `identity:${name}`)
    .where('outcome', '=', 'success')
    .where('action', 'in', [...DONE.keys()])
    .where('time', '>=', new Date(createdAt))
    .where('seq', '<', cursor === undefined ? Number.MAX_SAFE_INTEGER : numberIn(cursor))
    .orderBy('seq', 'desc')
    .limit(limit + 1)
    .execute();
  return toPage(
    rows.map(showAuditRow),
    limit,
    ({ seq }) => [String(seq)],
    ({ time, action, actor, details: { reason } }) => {
      return { time, step: DONE.get(action) ?? action, actor, reason: typeof reason === 'string' ? reason : null };
    },
  );
}
