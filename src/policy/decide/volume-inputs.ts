import type { Entities } from '../model/entities.js';

/** The tables that a volume decision reads. Custom roles decide API operations only. */
export type InputTable = Exclude<
  { [Name in keyof Entities]: Entities[Name] extends { put: unknown } ? Name : never }[keyof Entities],
  'roles'
>;

export type InputRecord<Name extends InputTable> = NonNullable<ReturnType<Entities[Name]['get']>>;

/** Every field is listed, so that a new one can neither leak to guards nor go missing there without the compiler asking. */
const FIELDS: { readonly [Name in InputTable]: Record<keyof InputRecord<Name>, 'read' | 'ignored'> } = {
  identities: {
    id: 'read',
    name: 'read',
    kind: 'read',
    source: 'read',
    state: 'read',
    vouchedUntil: 'read',
    role: 'read',
    groupIds: 'read',
    policyIds: 'read',
    attributes: 'read',
    superseded: 'read',
    description: 'ignored',
    holds: 'ignored',
    stateReason: 'ignored',
    stateChangedAt: 'ignored',
    roleSetByHand: 'ignored',
    sourceGroupIds: 'ignored',
    dnsNames: 'ignored',
    ipAddresses: 'ignored',
    fingerprint: 'ignored',
    enrolledFrom: 'ignored',
    sponsor: 'ignored',
    createdAt: 'ignored',
  },
  groups: {
    id: 'read',
    name: 'read',
    policyIds: 'read',
    description: 'ignored',
    builtIn: 'ignored',
    createdAt: 'ignored',
  },
  policies: {
    id: 'read',
    name: 'read',
    document: 'read',
    version: 'ignored',
    builtIn: 'ignored',
    createdAt: 'ignored',
    updatedAt: 'ignored',
  },
  volumeGroups: { id: 'read', name: 'read', labels: 'ignored', requiredApprovals: 'ignored', createdAt: 'ignored' },
  volumes: { id: 'read', name: 'read', volumeGroupId: 'read', labels: 'ignored', createdAt: 'ignored' },
  grants: {
    requestId: 'ignored',
    id: 'read',
    subjectId: 'read',
    targetId: 'read',
    permissions: 'read',
    expiresAt: 'read',
    name: 'ignored',
    subjectType: 'ignored',
    scope: 'ignored',
    createdAt: 'ignored',
  },
  certificates: {
    id: 'read',
    hash: 'read',
    identityId: 'read',
    authorityId: 'read',
    usage: 'read',
    notAfter: 'read',
    revokedAt: 'read',
    obtainedBy: 'ignored',
    renewable: 'ignored',
    cleared: 'ignored',
    revocationReason: 'ignored',
  },
  authorities: {
    id: 'read',
    state: 'read',
    kind: 'ignored',
    parentId: 'ignored',
    certificate: 'ignored',
    notAfter: 'ignored',
    activatesAt: 'ignored',
    crossSigned: 'ignored',
    revokedAt: 'ignored',
    revocationReason: 'ignored',
    createdAt: 'ignored',
  },
  settings: { id: 'read', readOnly: 'read' },
};

export const INPUT_TABLES = Object.keys(FIELDS) as InputTable[];

const readIn = (table: InputTable) =>
  Object.entries(FIELDS[table]).flatMap(([name, use]) => (use === 'read' ? [name] : []));

/** The fields of each table that a volume decision reads. */
export const INPUT_FIELDS = Object.fromEntries(INPUT_TABLES.map((table) => [table, readIn(table)])) as Readonly<
  Record<InputTable, string[]>
>;
