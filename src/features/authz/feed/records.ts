import type { FeedChange, FeedTable } from '../../../api/feed.js';
import type { Commit, Position } from '../../../core/db/change-log.js';
import { ENTITY_TABLES } from '../../../core/db/entity-tables.js';
import type { Entities } from '../../../policy/model/entities.js';
import type { Keyed } from '../../../policy/model/table.js';

type FieldOf<Name extends FeedTable> = keyof NonNullable<ReturnType<Entities[Name]['get']>>;

/**
 * What leaves the server: only the fields that a volume decision reads. Every field is listed, so that a new one
 * can neither leak nor go missing from local decisions without the compiler asking.
 */
const FIELDS: { readonly [Name in FeedTable]: Record<FieldOf<Name>, 'send' | 'keep'> } = {
  identities: {
    id: 'send',
    name: 'send',
    kind: 'send',
    source: 'send',
    state: 'send',
    vouchedUntil: 'send',
    role: 'send',
    groupIds: 'send',
    policyIds: 'send',
    attributes: 'send',
    superseded: 'send',
    description: 'keep',
    holds: 'keep',
    stateReason: 'keep',
    stateChangedAt: 'keep',
    roleSetByHand: 'keep',
    sourceGroupIds: 'keep',
    dnsNames: 'keep',
    ipAddresses: 'keep',
    fingerprint: 'keep',
    enrolledFrom: 'keep',
    sponsor: 'keep',
    createdAt: 'keep',
  },
  groups: { id: 'send', name: 'send', policyIds: 'send', description: 'keep', builtIn: 'keep', createdAt: 'keep' },
  policies: {
    id: 'send',
    name: 'send',
    document: 'send',
    version: 'keep',
    builtIn: 'keep',
    createdAt: 'keep',
    updatedAt: 'keep',
  },
  volumeGroups: { id: 'send', name: 'send', labels: 'keep', requiredApprovals: 'keep', createdAt: 'keep' },
  volumes: { id: 'send', name: 'send', volumeGroupId: 'send', labels: 'keep', createdAt: 'keep' },
  grants: {
    requestId: 'keep',
    id: 'send',
    subjectId: 'send',
    targetId: 'send',
    permissions: 'send',
    expiresAt: 'send',
    name: 'keep',
    subjectType: 'keep',
    scope: 'keep',
    createdAt: 'keep',
  },
  certificates: {
    id: 'send',
    hash: 'send',
    identityId: 'send',
    authorityId: 'send',
    usage: 'send',
    notAfter: 'send',
    revokedAt: 'send',
    obtainedBy: 'keep',
    renewable: 'keep',
    cleared: 'keep',
    revocationReason: 'keep',
  },
  authorities: {
    id: 'send',
    state: 'send',
    kind: 'keep',
    parentId: 'keep',
    certificate: 'keep',
    notAfter: 'keep',
    activatesAt: 'keep',
    crossSigned: 'keep',
    revokedAt: 'keep',
    revocationReason: 'keep',
    createdAt: 'keep',
  },
  settings: { id: 'send', readOnly: 'send' },
};

export const FEED_TABLES = (Object.keys(FIELDS) as FeedTable[]).map((name) => {
  const sent = Object.entries(FIELDS[name]).flatMap(([field, fate]) => (fate === 'send' ? [field] : []));
  const toChange = (id: string, record: Keyed | null): FeedChange => {
    if (!record) return [name, id, null];
    const fields: NonNullable<FeedChange[2]> = { id };
    for (const field of sent) fields[field] = Reflect.get(record, field);
    return [name, id, fields];
  };
  return { name, toChange };
});

const BY_SQL_NAME = new Map(FEED_TABLES.map((table) => [ENTITY_TABLES[table.name].name, table]));

/** A commit as followers see it. Changes to any other table, the private tables among them, are left out. */
export function changesIn({ changes }: Commit): FeedChange[] {
  return changes.flatMap(([table, id, record]) => {
    const fed = BY_SQL_NAME.get(table);
    return fed ? [fed.toChange(id, record)] : [];
  });
}

export const showPosition = ({ revision, commitId }: Position): string => `${revision}.${commitId}`;

export function readPosition(text: string): Position {
  const [revision, commitId = ''] = text.split('.');
  return { revision: Number(revision), commitId };
}
