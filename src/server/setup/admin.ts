import { type KeyObject, randomUUID } from 'node:crypto';
import { spkiOf } from '../../../ca/index.js';
import { groups, policies, roles } from '../../core/db/entity-tables.js';
import { OWN } from '../../core/delegation/credentials.js';
import type { Authority } from '../../core/plugin/authority.js';
import type { UnitOfWork } from '../../core/writes/unit-of-work.js';
import { issueCertificate } from '../../features/pki/certificates/issue.js';
import { addMember } from '../../features/registry/groups/groups.js';
import { approve } from '../../features/registry/identities/lifecycle.js';
import { createIdentity } from '../../features/registry/identities/registry.js';
import type { GroupRecord, IdentityRecord } from '../../policy/model/records.js';
import { STORAGE_SERVICE, SUPER_ADMIN } from '../../policy/model/roles.js';

export const ADMIN = 'admin';
export const ADMIN_GROUP = 'admin-group';

/** Stages what every installation starts with, and gives the admin's group. */
export function createBuiltIns(unit: UnitOfWork): GroupRecord {
  const { now } = unit;
  unit.put(roles, STORAGE_SERVICE);
  const policy = unit.put(policies, {
    id: randomUUID(),
    name: 'AdministratorAccess',
    document: { Version: '2012-10-17', Statement: [{ Effect: 'Allow', Action: '*', Resource: '*' }] },
    version: 1,
    builtIn: true,
    createdAt: now,
    updatedAt: now,
  });
  return unit.put(groups, {
    id: randomUUID(),
    name: ADMIN_GROUP,
    description: null,
    policyIds: [policy.id],
    builtIn: true,
    createdAt: now,
  });
}

export function createAdmin(unit: UnitOfWork, name: string, group: GroupRecord): IdentityRecord {
  const waiting = createIdentity(unit, { name, kind: 'user', role: SUPER_ADMIN }, { reuseName: true });
  return addMember(unit, group, approve(unit, waiting));
}

/** Gives the content of admin.pem: the leaf, then its chain. It lasts as long as a person's certificate may. */
export async function certifyAdmin(
  unit: UnitOfWork,
  authority: Authority,
  admin: IdentityRecord,
  key: KeyObject,
): Promise<string> {
  const ttlSeconds = admin.kind === 'user' ? authority.config.maxUserCertificateSeconds : undefined;
  const { certificate, chain } = await issueCertificate(unit, authority, admin, { spki: spkiOf(key), ttlSeconds }, OWN);
  return certificate + chain;
}
