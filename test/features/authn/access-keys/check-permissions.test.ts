import { X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { allow, attach, KEYS, newAccessKey, newSession, sign } from '../../../support/keys.js';
import { outcome, unique } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aGrant, aVolume } from '../../../support/things.js';

const server = sharedServer();
let storage;
let volume;

beforeAll(async () => {
  storage = await server.identity('storage', { kind: 'service', role: 'storage_service' });
  volume = await aVolume(server);
});

async function aWriter() {
  const writer = await server.identity(unique('writer'));
  await aGrant(server, { identity: writer.name }, { permissions: ['read', 'write'] });
  const certificateHash = new X509Certificate(writer.certificate).fingerprint256.replaceAll(':', '').toLowerCase();
  return { ...writer, certificateHash, key: await newAccessKey(server, writer.name) };
}

const ask = async (question) =>
  (await storage.ok.post('/v1/access/permissions', { questions: [{ volume, ...question }] })).answers[0];
const always = (reason) => ({ read: reason, write: reason, delete: reason });

describe('asking what a credential may do', () => {
  it('answers for a certificate and for an access key, and logs no decision', async () => {
    const { certificateHash, key } = await aWriter();
    const decided = vi.spyOn(server.core, 'decided');
    const expected = { read: 'GRANTED', write: 'GRANTED', delete: 'NO_GRANT' };
    expect(await ask({ certificateHash })).toEqual(expected);
    expect(await ask({ accessKeyId: key.accessKeyId })).toEqual(expected);
    expect(await ask({ certificateHash, volume: 'absent' })).toEqual(always('VOLUME_UNKNOWN'));
    expect(decided).not.toHaveBeenCalled();
    decided.mockRestore();
  });

  it('applies the session policy and the context', async () => {
    const writer = await aWriter();
    const { accessKeyId } = await newSession(server, writer, { policy: allow('volume:Read') });
    expect(await ask({ accessKeyId })).toMatchObject({ read: 'GRANTED', write: 'NO_GRANT' });
    const Condition = { IpAddress: { 'aws:SourceIp': '127.0.0.9/32' } };
    await attach(server, writer.name, {
      Statement: [{ Effect: 'Deny', Action: 'volume:*', Resource: '*', Condition }],
    });
    expect(await ask({ accessKeyId, context: { 'aws:SourceIp': '127.0.0.9' } })).toEqual(always('EXPLICIT_DENY'));
  });

  it('tells of a credential that no longer counts', async () => {
    const { name, certificateHash, key } = await aWriter();
    const session = await newSession(server, key);
    await server.admin.ok.patch(`${KEYS}/${key.accessKeyId}`, { status: 'disabled' });
    expect(await ask({ accessKeyId: key.accessKeyId })).toEqual(always('ACCESS_KEY_DISABLED'));
    expect((await ask({ accessKeyId: session.accessKeyId })).read).toMatch(/^(ACCESS_KEY_UNKNOWN|SESSION_ENDED)$/);
    expect(await ask({ certificateHash: '0'.repeat(64) })).toEqual(always('CERTIFICATE_UNKNOWN'));
    await server.admin.ok.post(`/v1/identities/${name}/suspend`);
    expect(await ask({ certificateHash })).toEqual(always('IDENTITY_SUSPENDED'));
  });

  it('wants exactly one subject', async () => {
    for (const subject of [{}, { accessKeyId: 'AKIA', certificateHash: '0'.repeat(64) }]) {
      const reply = storage.post('/v1/access/permissions', { questions: [{ volume, ...subject }] });
      expect(await outcome(reply)).toBe('400 INVALID_REQUEST');
    }
  });
});

describe('identifying the signer of a request that names no bucket', () => {
  const identify = async (credentials) => {
    const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const { body, ...request } = await sign(server, credentials, { path: '/', headers }, { service: 's3' });
    return storage.ok.post('/v1/access/signer', { request });
  };

  it('allows a right signature by an identity in good standing, and nothing else', async () => {
    const { name, key } = await aWriter();
    expect(await identify(key)).toMatchObject({ allowed: true, identity: name, accessKeyId: key.accessKeyId });
    const forged = await identify({ ...key, secretAccessKey: 'guess' });
    expect(forged).toMatchObject({ allowed: false, s3Error: { code: 'SignatureDoesNotMatch' } });
    expect(forged.identity).toBeUndefined();
    await server.admin.ok.post(`/v1/identities/${name}/suspend`);
    expect(await identify(key)).toMatchObject({ allowed: false, reason: 'IDENTITY_SUSPENDED' });
  });
});

describe('a service that is denied authz:Check on a volume and on an identity', () => {
  let service;
  let secret;
  let hidden;
  let open;

  beforeAll(async () => {
    service = await server.identity(unique('storage'), { kind: 'service', role: 'storage_service' });
    [secret, hidden, open] = [await aVolume(server), await aWriter(), await aWriter()];
    const Resource = [`volume:*/${secret}`, `identity:${hidden.name}`];
    await attach(server, service.name, { Statement: [{ Effect: 'Deny', Action: 'authz:Check', Resource }] });
  });

  it('learns no permissions on either, and is answered about the rest', async () => {
    const questions = [
      { certificateHash: open.certificateHash, volume: secret },
      { accessKeyId: open.key.accessKeyId, volume: secret },
      { certificateHash: hidden.certificateHash, volume },
      { accessKeyId: hidden.key.accessKeyId, volume },
      { accessKeyId: open.key.accessKeyId, volume },
    ];
    const { answers } = await service.ok.post('/v1/access/permissions', { questions });
    expect(answers.slice(0, 4)).toEqual(Array(4).fill(always('NOT_ALLOWED')));
    expect(answers[4].read).toBe('GRANTED');
  });

  it('has no signature judged for either', async () => {
    const send = async (path, { key }, question) => {
      const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
      const { body, ...request } = await sign(server, key, { path: '/', headers }, { service: 's3' });
      return outcome(service.post(`/v1/access/${path}`, { request, ...question }));
    };
    const DENIED = '403 EXPLICIT_DENY';
    expect(await send('check-signature', open, { volume: secret, permission: 'read' })).toBe(DENIED);
    expect(await send('check-signature', open, { action: 'volume:Read', resource: secret })).toBe(DENIED);
    expect(await send('check-signature', hidden, { volume, permission: 'read' })).toBe(DENIED);
    expect(await send('signer', hidden)).toBe(DENIED);
    expect(await send('check-signature', open, { volume, permission: 'read' })).toBe('200');
    expect(await send('signer', open)).toBe('200');
  });
});
