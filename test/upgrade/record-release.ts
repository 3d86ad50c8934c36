// Stores a small installation of today's schema in releases/. Run it with tsx when a release adds a migration.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MIGRATIONS } from '../../migrations/index.js';
import { attachStatements } from '../support/documents.js';
import { startPostgres } from '../support/postgres.js';
import { newKey, startServer } from '../support/server.js';
import { PASSPHRASE, PASSWORD, RECORDED, RELEASES } from './release.js';

async function fill(server, catalogUrl) {
  const admin = server.admin.ok;
  await admin.post('/v1/roles', { name: 'deployer', actions: ['storage:ListVolumes'] });
  await admin.post('/v1/groups', { name: 'fleet' });
  await admin.post('/v1/volume-groups', { name: 'ops', labels: { site: 'Z\u00fcrich' } });
  await admin.post('/v1/volumes', { name: 'logs', volumeGroup: 'ops' });
  await admin.post('/v1/access-policies', {
    subject: { group: 'fleet' },
    scope: 'volumegroup',
    target: 'ops',
    permissions: ['read', 'delete'],
  });
  for (const action of ['volume:Write', 'volume:Delete']) {
    await attachStatements(
      server.admin,
      { groupName: 'fleet' },
      [{ Effect: 'Deny', Action: action, Resource: '*' }],
      'no-deletes',
    );
  }

  // The test recovers the admin, which ends the admin's own tokens.
  const manager = await server.identity('manager', { kind: 'service', role: 'identity_manager' });
  const { token } = await manager.ok.post('/v1/enrollment-tokens', { groups: ['fleet'], maxUses: 5 });
  await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('node-1')).csr, token });
  await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('waiting')).csr });
  for (const [name, step] of [
    ['paused', 'suspend'],
    ['gone', 'revoke'],
  ]) {
    await server.identity(name, { role: 'deployer', dnsNames: [`${name}.example.org`] });
    await admin.post(`/v1/identities/${name}/${step}`, { reason: 'a reason' });
  }

  await admin.post('/admin/api/iam/users', { username: 'person', password: PASSWORD });
  await server.anonymous.ok.post('/v1/login', { username: 'person', password: PASSWORD });
  const { accessKeyId, secretAccessKey } = await admin.post('/admin/api/iam/access-keys', { username: 'person' });
  // Kept inside the backup, so that no credential lies in the repository as text.
  await admin.post('/v1/identities', {
    name: 'keeper',
    kind: 'service',
    attributes: { key: `${accessKeyId}:${secretAccessKey}` },
  });
  await admin.post('/admin/api/sts/assume-role', {});
  await admin.post('/v1/acme-bindings', { identity: 'node-1' });
  await admin.put('/v1/catalogs/lake', { url: catalogUrl });
  await admin.put('/v1/sources/directory', {
    type: 'ldap',
    url: 'ldap://127.0.0.1:1',
    bindDn: 'cn=reader,dc=example,dc=org',
    bindPassword: PASSWORD,
    userBaseDn: 'dc=example,dc=org',
    groupBaseDn: 'dc=example,dc=org',
    syncIntervalSeconds: 0,
  });
  const stolen = await server.identity('stolen', { description: 'Its key is barred', ipAddresses: ['192.0.2.7'] });
  await stolen.ok.post('/v1/access-requests', {
    scope: 'volume',
    target: 'logs',
    permissions: ['read'],
    ttlSeconds: 3600,
    reason: 'a reason',
  });
  await admin.post(`/v1/certificates/${stolen.serial}/revoke`, { reason: 'keyCompromise' });
  await server.anonymous.ok.post('/v1/enrollments', { csr: (await newKey('stolen')).csr, reenroll: true });
  await admin.put('/v1/webhooks/quiet', { url: 'http://127.0.0.1:1/', events: ['authority.revoked'] });
  await admin.post('/v1/apply', { config: { name: 'team', volumes: [{ name: 'applied', volumeGroup: 'ops' }] } });
  await admin.put('/v1/settings/storage', { readOnly: false });
  await admin.post('/v1/access/check', { identity: 'gone', volume: 'logs', permission: 'read' });
  await server.runJob('log decisions');
  await server.http.ok.get('/pki/crls.pem');
}

const postgres = await startPostgres();
try {
  const server = await startServer({ databaseUrl: postgres.url });
  try {
    await fill(server, (await postgres.createDatabase()).url);
    const replies = {};
    for (const path of RECORDED) {
      // The end of the audit log moves on, with the restore itself.
      replies[path] = { ...(await server.admin.ok.get(path)), resumeAfter: undefined };
    }
    const { checkpoint } = await server.admin.ok.post('/v1/audit/verify');
    const { bytes } = await server.admin.post('/v1/backup', { passphrase: PASSPHRASE });
    const stem = join(RELEASES, Object.keys(MIGRATIONS).at(-1));
    writeFileSync(`${stem}.backup`, bytes, { flag: 'wx' });
    writeFileSync(`${stem}.json`, `${JSON.stringify({ checkpoint, replies }, null, 2)}\n`, { flag: 'wx' });
  } finally {
    await server.stop();
  }
} finally {
  await postgres.destroy();
}
