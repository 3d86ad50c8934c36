import { randomUUID } from 'node:crypto';
import { SYSTEM } from '../../src/callers/caller.js';
import { identities, policies } from '../../src/db/directory-mirrors.js';
import { newKey, unique } from './server.js';

// Each has the server's admin make something under a fresh name, and gives that name unless it says otherwise.

async function create({ admin }, path, stem, fields) {
  return (await admin.ok.post(path, { name: unique(stem), ...fields })).name;
}

export const aGroup = (server) => create(server, '/v1/groups', 'group');
export const aRole = (server, actions = []) => create(server, '/v1/roles', 'role', { actions });
export const aVolumeGroup = (server) => create(server, '/v1/volume-groups', 'pool');

export async function aVolume(server, volumeGroup = undefined) {
  return create(server, '/v1/volumes', 'volume', { volumeGroup: volumeGroup ?? (await aVolumeGroup(server)) });
}

const STEPS_TO = {
  PENDING_APPROVAL: [],
  ACTIVE: ['approve'],
  SUSPENDED: ['approve', 'suspend'],
  REVOKED: ['approve', 'revoke'],
};

/** One without any credential. */
export async function anIdentity(server, state = 'ACTIVE', fields = {}) {
  const name = await create(server, '/v1/identities', 'node', fields);
  for (const step of STEPS_TO[state]) await server.admin.ok.post(`/v1/identities/${name}/${step}`);
  return name;
}

/** Gives the id. */
export async function aGrant({ admin }, subject, fields = {}) {
  return (await admin.ok.post('/v1/access-policies', { subject, scope: 'system', permissions: ['read'], ...fields }))
    .id;
}

/** Has `issuer` obtain a certificate for an identity, and gives a caller with it. */
export async function certifiedBy(server, issuer, name, fields = {}) {
  const { key, csr } = await newKey();
  const issued = await issuer.ok.post(`/v1/identities/${name}/certificates`, { csr, ...fields });
  return { ...server.withCertificate({ cert: issued.certificate + issued.chain, key }), ...issued, name };
}

/** The reason that a check gives. */
export async function reasonFor({ admin }, subject, volume, permission = 'read') {
  return (await admin.ok.post('/v1/access/check', { ...subject, volume, permission })).reason;
}

/** Stores a policy document and attaches it to an identity, as the system. */
export function attachDocument(server, name, document) {
  return server.core.write(SYSTEM, (unit) => {
    const policy = { id: randomUUID(), name: unique('policy'), version: 1, builtIn: false };
    unit.put(policies, { ...policy, document, createdAt: unit.now, updatedAt: unit.now });
    const identity = unit.directory.identityNamed(name);
    unit.put(identities, { ...identity, policyIds: [...identity.policyIds, policy.id] });
    unit.audit('iam:AttachPolicy', `identity:${name}`);
    return policy.name;
  });
}
