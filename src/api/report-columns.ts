import type { AccessReport, ReportRow } from './access-report.js';

/** A row that can be read alone, as in a spreadsheet. */
export type DatedRow = ReportRow & Pick<AccessReport, 'days' | 'recordedSince'>;

export function withDates({ items, nextCursor, days, recordedSince }: AccessReport) {
  return { items: items.map((row): DatedRow => ({ ...row, days, recordedSince })), nextCursor };
}

export function targetOf({ scope, target }: Pick<ReportRow, 'scope' | 'target'>): string {
  if (scope === null) return 'what the policy names';
  return scope === 'system' ? 'every volume' : `${scope === 'volume' ? 'volume' : 'volume group'} ${target}`;
}

/** The report's CSV, which is the same from the console and from the command line. */
export const REPORT_COLUMNS = {
  IDENTITY: (row) => row.identity,
  STATE: (row) => row.state,
  GROUP: (row) => row.group,
  THROUGH: (row) => `${row.type === 'document' ? 'policy' : 'AccessPolicy'} ${row.id}`,
  NAME: (row) => row.name,
  ON: targetOf,
  PERMISSIONS: (row) => row.permissions.join(', '),
  ENDS: (row) => row.expiresAt,
  USE: (row) => row.use,
  'UNUSED PERMISSIONS': (row) => row.unusedPermissions.join(', '),
  'LAST USED': (row) => row.lastUsedAt,
  'GRANT LAST USED': (row) => row.grantLastUsedAt,
  'IDENTITY LAST USED': (row) => row.identityLastUsedAt,
  DAYS: (row) => row.days,
  'RECORDED SINCE': (row) => row.recordedSince,
} satisfies Record<string, (row: DatedRow) => unknown>;

export function describeRecording({ recordedSince, lagSeconds }: AccessReport): string {
  return (
    `Use has been recorded since ${recordedSince.slice(0, 10)}, and may take ${Math.ceil(lagSeconds / 60)} minutes ` +
    'to show. A guard in local mode from an earlier release reports none.'
  );
}
