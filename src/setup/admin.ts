import { type KeyObject, randomUUID } from 'node:crypto';
import { spkiOf } from '../../ca/index.js';
import type { Authority } from '../authority/authority.js';
import { issueCertificate } from '../certificates/issue.js';
import { groups, policies, roles } from '../db/directory-mirrors.js';
import { OWN } from '../delegation/credentials.js';
import { addMember } from '../groups/groups.js';
import { approve } from '../identities/lifecycle.js';
import { createIdentity } from '../identities/registry.js';
import type { GroupRecord, IdentityRecord } from '../policy/records.js';
import { STORAGE_SERVICE, SUPER_ADMIN } from '../policy/roles.js';
import type { Unit } from '../writes/unit.js';

export const ADMIN = 'admin';
export const ADMIN_GROUP = 'admin-group';

/** Stages what every installation starts with, and gives the admin's group. */
export function createBuiltIns(unit: Unit): GroupRecord {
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
    policyIds: [policy.id],
    builtIn: true,
    createdAt: now,
  });
}

export function createAdmin(unit: Unit, name: string, group: GroupRecord): IdentityRecord {
  const waiting = createIdentity(unit, { name, kind: 'user', role: SUPER_ADMIN }, { reuseName: true });
  return addMember(unit, group, approve(unit, waiting));
}

/** Gives the content of admin.pem: the leaf, then its chain. It lasts as long as a person's certificate may. */
export async function certifyAdmin(
  unit: Unit,
  authority: Authority,
  admin: IdentityRecord,
  key: KeyObject,
): Promise<string> {
  const ttlSeconds = admin.kind === 'user' ? authority.config.maxUserCertificateSeconds : undefined;
  const { certificate, chain } = await issueCertificate(unit, authority, admin, { spki: spkiOf(key), ttlSeconds }, OWN);
  return certificate + chain;
}
