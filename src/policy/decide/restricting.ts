import type { Entities } from '../model/entities.js';
import type { CertificateRecord, IdentityRecord } from '../model/records.js';
import type { Keyed } from '../model/table.js';
import { INPUT_FIELDS, type InputRecord, type InputTable } from './volume-inputs.js';

/** For each field, whether its change is sure to take nothing away. A field that is not listed is never sure to. */
type Harmless<R> = { readonly [Field in keyof R]?: (before: R, after: R, entities: Entities) => boolean };

const endsNoSooner = (before: number | null, after: number | null) =>
  after === null || (before !== null && after >= before);
const keepsAll = <T>(before: readonly T[], after: readonly T[]) => before.every((item) => after.includes(item));

/** A group that is not known yet is made in the same commit, and may come with a document. */
const hasNoDocuments = (entities: Entities, { policyIds, groupIds }: IdentityRecord) =>
  policyIds.length === 0 && groupIds.every((id) => entities.groups.get(id)?.policyIds.length === 0);

const readByDocumentsAlone = (_: IdentityRecord, after: IdentityRecord, entities: Entities) =>
  hasNoDocuments(entities, after);

const HARMLESS: { readonly [Name in InputTable]?: Harmless<InputRecord<Name>> } = {
  identities: {
    vouchedUntil: (before, after) => endsNoSooner(before.vouchedUntil, after.vouchedUntil),
    groupIds: (before, after, entities) => keepsAll(before.groupIds, after.groupIds) && hasNoDocuments(entities, after),
    role: readByDocumentsAlone,
    attributes: readByDocumentsAlone,
  },
  grants: {
    permissions: (before, after) => keepsAll(before.permissions, after.permissions),
    expiresAt: (before, after) => endsNoSooner(before.expiresAt, after.expiresAt),
  },
  authorities: { state: (_, after) => after.state !== 'revoked' },
  settings: { readOnly: (_, after) => !after.readOnly },
};

function gaveNoAccess(table: InputTable, record: Keyed): boolean {
  if (table === 'identities') return (record as IdentityRecord).state !== 'ACTIVE';
  return table === 'certificates' && (record as CertificateRecord).usage !== 'client';
}

function differs(before: Keyed, after: Keyed, field: string): boolean {
  const [was, is]: unknown[] = [Reflect.get(before, field), Reflect.get(after, field)];
  return was !== is && JSON.stringify(was) !== JSON.stringify(is);
}

/**
 * Whether this change of one record could turn an allow on a volume into a refusal. It errs towards yes. `entities` may
 * be as they were before the commit, or hold any part of it.
 */
export function restricts(
  entities: Entities,
  table: InputTable,
  before: Keyed | undefined,
  after: Keyed | undefined,
): boolean {
  // Nothing refers to a new record until another record changes, but the settings apply by themselves.
  if (!before) return table === 'settings' && after !== undefined;
  if (gaveNoAccess(table, before)) return false;
  if (!after) return true;
  const harmless = HARMLESS[table] as Harmless<Keyed & Record<string, unknown>> | undefined;
  return INPUT_FIELDS[table].some(
    (field) => differs(before, after, field) && !harmless?.[field]?.({ ...before }, { ...after }, entities),
  );
}
