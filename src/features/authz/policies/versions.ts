import { type Page, type PageQuery, showTime } from '../../../api/fields.js';
import type { PolicyVersion } from '../../../api/policies.js';
import { describeActor } from '../../../core/audit/chain.js';
import { badCursor, decodeCursor, toPage } from '../../../core/db/listing.js';
import type { Db } from '../../../core/db/tables.js';
import { notFound } from '../../../core/errors/refusal.js';
import type { UnitOfWork } from '../../../core/writes/unit-of-work.js';
import type { PolicyRecord } from '../../../policy/model/records.js';

interface VersionRow {
  policyId: string;
  version: number;
  document: unknown;
  restoredFrom: number | null;
  createdBy: string;
  createdAt: Date;
}

declare module '../../../core/db/tables.js' {
  interface Tables {
    policyVersions: VersionRow;
  }
}

const SUMMARY = ['version', 'restoredFrom', 'createdBy', 'createdAt'] as const;
const VERSION = /^[1-9]\d{0,8}$/;

function showVersion<Row extends Pick<VersionRow, 'createdAt'>>({ createdAt, ...rest }: Row) {
  return { ...rest, createdAt: showTime(Number(createdAt)) };
}

export async function recordVersion(unit: UnitOfWork, policy: PolicyRecord, restoredFrom: number | null = null) {
  const row: VersionRow = {
    policyId: policy.id,
    version: policy.version,
    document: JSON.stringify(policy.document),
    restoredFrom,
    createdBy: describeActor(unit.entities, unit.actor).actor,
    createdAt: new Date(policy.updatedAt),
  };
  await unit.tx.insertInto('policyVersions').values(row).execute();
}

export async function listVersions(db: Db, policy: PolicyRecord, page: PageQuery): Promise<Page<PolicyVersion>> {
  const [before = String(policy.version + 1)] = page.cursor === undefined ? [] : decodeCursor(page.cursor, 1);
  if (!VERSION.test(before)) throw badCursor();
  const rows = await db
    .selectFrom('policyVersions')
    .select(SUMMARY)
    .where('policyId', '=', policy.id)
    .where('version', '<', Number(before))
    .orderBy('version', 'desc')
    .limit(page.limit + 1)
    .execute();
  return toPage(rows, page.limit, ({ version }) => [String(version)], showVersion);
}

export async function readVersion(db: Db, policy: PolicyRecord, version: number | string) {
  const query = db
    .selectFrom('policyVersions')
    .select([...SUMMARY, 'document'])
    .where('policyId', '=', policy.id)
    .where('version', '=', Number(version));
  const row = VERSION.test(String(version)) && (await query.executeTakeFirst());
  if (!row) throw notFound('VERSION_NOT_FOUND', `the policy "${policy.name}" has no version ${version}`);
  return { ...showVersion(row), document: Object(row.document) };
}
