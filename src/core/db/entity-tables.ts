import { DAY_MS } from '../../api/time.js';
import { foldName } from '../../policy/model/names.js';
import type {
  AuthorityRecord,
  CertificateRecord,
  GrantRecord,
  GroupRecord,
  IdentityRecord,
  PolicyRecord,
  RoleRecord,
  SettingsRecord,
  VolumeGroupRecord,
  VolumeRecord,
} from '../../policy/model/records.js';
import type { ReplicatedTable } from './replicated-table.js';

const nameKey = ({ name }: { name: string }) => ({ nameKey: foldName(name) });

export const identities: ReplicatedTable<IdentityRecord> = {
  name: 'identities',
  fields: {
    id: 'value',
    name: 'value',
    description: 'value',
    kind: 'value',
    source: 'value',
    state: 'value',
    holds: 'value',
    stateReason: 'value',
    stateChangedAt: 'time',
    vouchedUntil: 'time',
    role: 'value',
    roleSetByHand: 'value',
    groupIds: 'value',
    sourceGroupIds: 'value',
    policyIds: 'value',
    attributes: 'value',
    dnsNames: 'value',
    ipAddresses: 'value',
    fingerprint: 'value',
    enrolledFrom: 'value',
    sponsor: 'value',
    superseded: 'value',
    createdAt: 'time',
  },
  derived: nameKey,
  in: (entities) => entities.identities,
};

export const groups: ReplicatedTable<GroupRecord> = {
  name: 'groups',
  fields: { id: 'value', name: 'value', description: 'value', policyIds: 'value', builtIn: 'value', createdAt: 'time' },
  derived: nameKey,
  in: (entities) => entities.groups,
};

export const roles: ReplicatedTable<RoleRecord> = {
  name: 'roles',
  fields: { id: 'value', actions: 'value' },
  in: (entities) => entities.roles,
};

export const policies: ReplicatedTable<PolicyRecord> = {
  name: 'policies',
  fields: {
    id: 'value',
    name: 'value',
    document: 'value',
    version: 'value',
    builtIn: 'value',
    createdAt: 'time',
    updatedAt: 'time',
  },
  derived: nameKey,
  in: (entities) => entities.policies,
};

export const volumeGroups: ReplicatedTable<VolumeGroupRecord> = {
  name: 'volume_groups',
  fields: { id: 'value', name: 'value', labels: 'value', requiredApprovals: 'value', createdAt: 'time' },
  in: (entities) => entities.volumeGroups,
};

export const volumes: ReplicatedTable<VolumeRecord> = {
  name: 'volumes',
  fields: { id: 'value', name: 'value', volumeGroupId: 'value', labels: 'value', createdAt: 'time' },
  in: (entities) => entities.volumes,
};

export const grants: ReplicatedTable<GrantRecord> = {
  name: 'access_policies',
  fields: {
    id: 'value',
    name: 'value',
    subjectType: 'value',
    subjectId: 'value',
    scope: 'value',
    targetId: 'value',
    permissions: 'value',
    requestId: 'value',
    expiresAt: 'time',
    createdAt: 'time',
  },
  in: (entities) => entities.grants,
};

export const certificates: ReplicatedTable<CertificateRecord> = {
  name: 'certificates',
  fields: {
    id: 'value',
    hash: 'value',
    identityId: 'value',
    authorityId: 'value',
    usage: 'value',
    obtainedBy: 'value',
    renewable: 'value',
    cleared: 'value',
    notAfter: 'time',
    revokedAt: 'time',
    revocationReason: 'value',
  },
  // Long enough to tell a caller that its certificate expired, and for a revoked one to appear on a CRL issued after
  // its end (RFC 5280 section 3.3).
  forget: { after: 'notAfter', byMs: 7 * DAY_MS },
  in: (entities) => entities.certificates,
};

export const authorities: ReplicatedTable<AuthorityRecord> = {
  name: 'authorities',
  fields: {
    id: 'value',
    kind: 'value',
    state: 'value',
    parentId: 'value',
    certificate: 'value',
    crossSigned: 'value',
    notAfter: 'time',
    activatesAt: 'time',
    revokedAt: 'time',
    revocationReason: 'value',
    createdAt: 'time',
  },
  in: (entities) => entities.authorities,
};

export const settings: ReplicatedTable<SettingsRecord> = {
  name: 'settings',
  fields: { id: 'value', readOnly: 'value' },
  in: (entities) => entities.settings,
};

/** The tables of the entities, under their names there. */
export const ENTITY_TABLES = {
  identities,
  groups,
  roles,
  policies,
  volumeGroups,
  volumes,
  grants,
  certificates,
  authorities,
  settings,
};
