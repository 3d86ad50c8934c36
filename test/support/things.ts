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
