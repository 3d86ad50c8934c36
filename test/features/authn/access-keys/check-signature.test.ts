import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { allow, attach, awsConfig, KEYS, newAccessKey, newSession, outcome } from '../../../support/keys.js';
import { startServer } from '../../../support/server.js';

const CHECK = '/v1/access/check-signature';
const object = { Bucket: 'photos', Key: 'año/a b+c.jpg' };
let server;
let storage;
let key;
let last;

/** An S3 service that holds no secret. */
const gateway = createServer(async (incoming, response) => {
  await buffer(incoming);
  const request = { method: incoming.method, url: incoming.url, headers: incoming.rawHeaders };
  const question = { volume: incoming.url.split('/')[1], permission: incoming.method === 'GET' ? 'read' : 'write' };
  const result = await storage.ok.post(CHECK, { request, ...question });
  last = { request, question, result };
  if (result.allowed) response.end();
  else response.writeHead(result.s3Error.status).end(`<Error><Code>${result.s3Error.code}</Code></Error>`);
});

beforeAll(async () => {
  server = await startServer();
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  const { admin } = server;
  storage = await server.identity('gateway', { kind: 'service', role: 'storage_service' });
  await server.identity('alice');
  await admin.ok.post('/v1/volume-groups', { name: 'media' });
  for (const name of ['photos', 'secrets']) await admin.ok.post('/v1/volumes', { name, volumeGroup: 'media' });
  const grant = { subject: { identity: 'alice' }, scope: 'volume', target: 'photos', permissions: ['read', 'write'] };
  await admin.ok.post('/v1/access-policies', grant);
  key = await newAccessKey(server, 'alice');
});

afterAll(async () => {
  gateway.closeAllConnections();
  gateway.close();
  await server?.stop();
});

const s3 = (credentials) =>
  new S3Client({
    ...awsConfig(credentials),
    endpoint: `http://127.0.0.1:${gateway.address().port}`,
    forcePathStyle: true,
  });

const attempt = (credentials, command = new GetObjectCommand(object)) =>
  s3(credentials)
    .send(command)
    .then(
      ({ Body }) => Body?.resume() && 'ok',
      (error) => error.name,
    )
    .then((name) => name ?? 'ok');

const ask = (changes) => storage.ok.post(CHECK, { request: last.request, ...changes });

describe('checking a forwarded S3 request', () => {
  it('names the signer and the rule, and tells the decision log', async () => {
    const decided = vi.spyOn(server.core, 'decided');
    expect(await attempt(key)).toBe('ok');
    const { accessKeyId } = key;
    const policy = { type: 'accessPolicy' };
    expect(last.result).toMatchObject({ allowed: true, reason: 'GRANTED', identity: 'alice', accessKeyId, policy });
    expect(decided.mock.lastCall[0]).toMatchObject({ subject: 'alice', action: 'volume:read', resource: 'photos' });
    expect((await server.admin.ok.get(`${KEYS}/${accessKeyId}`)).lastUsedAt).not.toBeNull();
  });

  it('refuses as S3 would', async () => {
    expect(await attempt(key, new GetObjectCommand({ ...object, Bucket: 'secrets' }))).toBe('AccessDenied');
    expect(last.result.reason).toBe('NO_GRANT');
    expect(await attempt(key, new GetObjectCommand({ ...object, Bucket: 'nothing' }))).toBe('NoSuchBucket');
    expect(await attempt({ ...key, accessKeyId: 'AKIAUNKNOWN' })).toBe('InvalidAccessKeyId');
    expect(await attempt({ ...key, secretAccessKey: 'wrong' })).toBe('SignatureDoesNotMatch');
  });

  it('says nothing of the signer or the right signature when the signature is wrong', async () => {
    await attempt({ ...key, secretAccessKey: 'wrong' });
    expect(last.result).toEqual({
      allowed: false,
      reason: 'SIGNATURE_MISMATCH',
      detail: 'the signature does not match the request and the secret',
      s3Error: { status: 403, code: 'SignatureDoesNotMatch' },
      revision: server.core.replica.revision,
    });
  });

  it('says what is left to check of the body', async () => {
    const sha256 = createHash('sha256').update('meow').digest('hex');
    expect(await attempt(key, new PutObjectCommand({ ...object, Body: 'meow' }))).toBe('ok');
    expect(last.result.payload).toEqual({ kind: 'deferred', sha256 });
    const withHash = (bodySha256) => ask({ ...last.question, request: { ...last.request, bodySha256 } });
    expect((await withHash(sha256)).payload).toEqual({ kind: 'verified', sha256 });
    expect(await withHash('0'.repeat(64))).toMatchObject({ allowed: false, reason: 'PAYLOAD_MISMATCH' });

    const upload = new PutObjectCommand({ ...object, Body: Readable.from([Buffer.from('meow')]), ContentLength: 4 });
    expect(await attempt(key, upload)).toBe('ok');
    expect(last.result.payload).toMatchObject({ kind: 'streaming' });
  });

  it('takes a presigned URL until it expires, and only as it was signed', async () => {
    const url = await getSignedUrl(s3(key), new GetObjectCommand(object), { expiresIn: 120 });
    const reasonFor = (target) => fetch(target).then(() => last.result.reason);
    expect(await reasonFor(url.replace('.jpg', '.png'))).toBe('SIGNATURE_MISMATCH');
    expect(await reasonFor(url)).toBe('GRANTED');
    expect((await ask({ ...last.question, region: 'us-east-1' })).reason).toBe('SCOPE_MISMATCH');
    server.advance(121_000);
    expect(await reasonFor(url)).toBe('REQUEST_EXPIRED');
    server.advance(-121_000);
  });

  it('applies the session policy of temporary credentials, and ends them with their key', async () => {
    const parent = await newAccessKey(server, 'alice');
    const session = await newSession(server, parent, { policy: allow('volume:Read'), bearer: false });
    expect(await attempt(session)).toBe('ok');
    expect((await ask({ action: 'volume:Write', resource: 'volume:media/photos' })).reason).toBe('NO_GRANT');
    expect(await attempt(session, new PutObjectCommand({ ...object, Body: 'x' }))).toBe('AccessDenied');
    expect(await attempt({ ...session, sessionToken: 'another' })).toBe('InvalidToken');
    // The gateway has seen the token, and can do nothing with it.
    expect(await outcome(session.get('/v1/whoami'))).toBe('401 SESSION_TOKEN_INVALID');
    await server.admin.ok.patch(`${KEYS}/${parent.accessKeyId}`, { status: 'disabled' });
    expect([await attempt(parent), await attempt(session)]).toEqual(['InvalidAccessKeyId', 'InvalidAccessKeyId']);
  });

  it("decides any action by documents, with the service's context", async () => {
    const Condition = { IpAddress: { 'aws:SourceIp': '10.0.0.0/8' } };
    await attach(server, 'alice', {
      Statement: [
        { Effect: 'Allow', Action: 's3:GetObject', Resource: 'arn:aws:s3:::photos/*', Condition },
        { Effect: 'Allow', Action: 'SELECT', Resource: 'lake.db.events', RowFilter: 'id = 1' },
      ],
    });
    await attempt(key);
    const question = { action: 's3:GetObject', resource: 'arn:aws:s3:::photos/cat.jpg' };
    expect((await ask({ ...question, context: { 'aws:SourceIp': '10.1.2.3' } })).allowed).toBe(true);
    expect((await ask({ ...question, context: { 'aws:SourceIp': '192.0.2.1' } })).allowed).toBe(false);
    expect((await ask({ action: 'SELECT', resource: 'lake.db.events' })).allowed).toBe(false);
  });

  it('refuses an action that a Deny would miss, and takes the longest object key', async () => {
    const { request } = last;
    const resource = `arn:aws:s3:::photos/${'é *?'.repeat(256)}`;
    const send = (action) => outcome(storage.post(CHECK, { request, action, resource }));
    for (const action of ['s3:DeleteObject ', 's3:Delete*', 's3:DeleteObject\n']) {
      expect(await send(action)).toBe('400 INVALID_REQUEST');
    }
    expect(await send('s3:DeleteObject')).toBe('200');
  });

  it('needs authz:Check, and exactly one question', async () => {
    const { request, question } = last;
    expect(await outcome(key.post(CHECK, { request, ...question }))).toBe('403 NOT_ALLOWED');
    for (const asked of [{}, { volume: 'photos' }, { action: 'a' }, { ...question, action: 'a', resource: 'b' }]) {
      expect(await outcome(storage.post(CHECK, { request, ...asked }))).toBe('400 INVALID_REQUEST');
    }
    const unsigned = { method: 'GET', url: '/photos', headers: { host: 'store.test' } };
    expect(await ask({ ...question, request: unsigned })).toMatchObject({ reason: 'SIGNATURE_MALFORMED' });
  });

  it('refuses a suspended signer', async () => {
    await server.admin.ok.post('/v1/identities/alice/suspend');
    expect(await attempt(key)).toBe('AccessDenied');
    expect(last.result.reason).toBe('IDENTITY_SUSPENDED');
  });
});
