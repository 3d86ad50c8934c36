import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompleteMultipartUploadCommand,
  CopyObjectCommand,
  CreateMultipartUploadCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  PutObjectCommand,
  UploadPartCommand,
} from '@aws-sdk/client-s3';
import { beforeAll, describe, expect, it } from 'vitest';
import { privateTls } from '../../support/source-servers.js';
import { ALL, closeOf, eventually, flood, HOST, sha256, standstill } from '../harness.js';
import { attempt, ODD_KEYS, outcome, useS3 } from './harness.js';
import { STORE_KEY, startStore } from './store.js';

const s3 = useS3();
const { world } = s3;
const Bucket = 'photos';
let user;

beforeAll(async () => {
  user = await s3.user({ photos: ALL });
});

const stored = (key) => s3.store.objects.get(`photos/${key}`);
const download = async (input, sdk = user.sdk) =>
  buffer((await sdk.send(new GetObjectCommand({ Bucket, ...input }))).Body);

/** Sends these very bytes, and gives all that comes back until the gateway closes. */
async function raw(...lines) {
  const socket = await world.dial(s3.gateway.port, user);
  let reply = '';
  socket.on('data', (bytes) => (reply += bytes)).write(lines.join('\r\n'), 'latin1');
  await closeOf(socket);
  return reply;
}

describe('what works through the gateway', () => {
  it('stores, copies and deletes odd keys under their very names', async () => {
    for (const Key of [...ODD_KEYS, 'k'.repeat(1019)]) {
      await user.sdk.send(new PutObjectCommand({ Bucket, Key, Body: Key }));
      const CopySource = `photos/${encodeURIComponent(Key)}`;
      await user.sdk.send(new CopyObjectCommand({ Bucket, Key: `copy/${Key}`, CopySource }));
      expect(String(stored(Key)?.data)).toBe(Key);
      expect(String(await download({ Key: `copy/${Key}` }))).toBe(Key);
    }
    await user.sdk.send(new DeleteObjectsCommand({ Bucket, Delete: { Objects: ODD_KEYS.map((Key) => ({ Key })) } }));
    expect(ODD_KEYS.filter(stored)).toEqual([]);
  });

  it('serves a bucket that is named in the host', async () => {
    const hosted = s3.sdk(user.accessKey, { forcePathStyle: false });
    await hosted.send(new PutObjectCommand({ Bucket, Key: 'secrets/plan', Body: 'mine' }));
    expect(s3.store.requests.map(({ url, headers }) => `http://${headers.host}${url}`)).toEqual([
      `${s3.store.url}/photos/secrets/plan`,
    ]);
    expect(await outcome(user.get('/photos/x', undefined, { host: `SECRETS.${HOST}.:1` }))).toBe('403 AccessDenied');
  });

  it('passes ranges, conditions and the bytes of metadata, but no header that tells of the store', async () => {
    const bytes = (text) => Buffer.from(text).toString('latin1');
    const sent = { 'x-amz-meta-name': bytes('menü  日本'), 'content-disposition': bytes('inline; filename="é€"') };
    const lines = Object.entries({ ...sent, connection: 'close', 'content-length': 10 }).map((pair) => pair.join(': '));
    const [, etag] = /etag: (\S+)/.exec(await raw('PUT /photos/r HTTP/1.1', 'Host: x', ...lines, '', '0123456789'));
    const { headers } = await user.get('/photos/r');
    expect(headers).toMatchObject({ ...sent, etag });
    expect(headers['set-cookie']).toBeUndefined();
    expect(String(await download({ Key: 'r', Range: 'bytes=2-4' }))).toBe('234');
    expect(await outcome(user.get('/photos/r', undefined, { 'if-none-match': etag }))).toBe('304');
    expect(await outcome(user.get('/photos/r', undefined, { 'if-match': '"other"' }))).toBe('412 PreconditionFailed');
    expect((await user.send('HEAD', '/photos/r')).headers['content-length']).toBe('10');
    expect(await attempt(download({ Key: 'absent' }))).toBe('NoSuchKey');
    expect(await outcome(user.put('/photos/empty'))).toBe('200');
  });

  it('completes a multipart upload', async () => {
    const parts = [randomBytes(3 << 20), randomBytes(100)];
    const object = { Bucket, Key: 'large' };
    const { UploadId } = await user.sdk.send(
      new CreateMultipartUploadCommand({ ...object, ChecksumAlgorithm: 'CRC32' }),
    );
    const Parts = [];
    for (const [at, Body] of parts.entries()) {
      const { ETag } = await user.sdk.send(new UploadPartCommand({ ...object, UploadId, PartNumber: at + 1, Body }));
      Parts.push({ PartNumber: at + 1, ETag });
    }
    await user.sdk.send(new CompleteMultipartUploadCommand({ ...object, UploadId, MultipartUpload: { Parts } }));
    expect(sha256(await download(object))).toBe(sha256(Buffer.concat(parts)));
  });

  it.each(['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'])('takes a trailing %s', async (ChecksumAlgorithm) => {
    const pieces = [randomBytes(100_001), randomBytes(70_000)];
    const body = { Body: Readable.from(pieces), ContentLength: 170_001, ContentEncoding: 'gzip', ChecksumAlgorithm };
    await user.sdk.send(new PutObjectCommand({ Bucket, Key: 'trailed', ...body }));
    expect(sha256(stored('trailed').data)).toBe(sha256(Buffer.concat(pieces)));
    expect(stored('trailed').headers['content-encoding']).toBe('gzip');
  });

  it('answers pipelined requests in order, and decides each', async () => {
    await user.put('/photos/p', 'piped');
    const get = (path) => [`GET ${path} HTTP/1.1`, 'Host: x', ''];
    const reply = await raw(...get('/photos/p'), ...get('/secrets/p'), ...get('/photos/p'), '');
    expect(reply.match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 403']);
  });

  it('gives a slow reader the very bytes of a large object, although buffers are used again', async () => {
    const data = randomBytes(32 << 20);
    s3.store.objects.set('photos/slow', { data, headers: { etag: '"1"' } });
    const chunks = [];
    const { Body } = await user.sdk.send(new GetObjectCommand({ Bucket, Key: 'slow' }));
    for await (const chunk of Body) if (chunks.push(chunk) % 16 === 0) await sleep(1);
    expect(sha256(Buffer.concat(chunks))).toBe(sha256(data));
  });

  it('logs the bytes of each request by itself', async () => {
    const sender = await s3.user({ photos: ALL });
    for (const length of [9000, 1000]) {
      await sender.put(`/photos/${length}`, 'x'.repeat(length));
      await eventually(() => s3.gateway.accessOf(sender)?.key).toBe(`${length}`);
      expect(s3.gateway.accessOf(sender).received - length, 'the head').toSatisfy((bytes) => bytes > 0 && bytes < 500);
    }
  });

  it('asks for a body only once it is allowed', async () => {
    const head = (path) => [`PUT ${path} HTTP/1.1`, 'Host: x', 'Content-Length: 2', 'Expect: 100-continue', '', ''];
    expect(await raw(...head('/secrets/x'))).toMatch(/^HTTP\/1.1 403/);
    const socket = await world.dial(s3.gateway.port, user);
    socket.write(head('/photos/x').join('\r\n'));
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 100/);
    socket.write('ok');
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200/);
    socket.destroy();
  });

  it('tells a client that is still sending why it is refused', async () => {
    expect(await outcome(user.put('/secrets/x', Buffer.alloc(4 << 20)))).toBe('403 AccessDenied');
  });
});

describe('a body that fails its check', () => {
  const data = randomBytes(1 << 20);
  const chunked = (trailer) => Buffer.concat([Buffer.from('100000\r\n'), data, Buffer.from(`\r\n0\r\n${trailer}\r\n`)]);
  const streaming = {
    'x-amz-content-sha256': 'STREAMING-UNSIGNED-PAYLOAD-TRAILER',
    'content-encoding': 'aws-chunked',
    'x-amz-decoded-content-length': data.length,
    'x-amz-trailer': 'x-amz-checksum-sha256',
  };
  const trailerOf = (bytes) => `x-amz-checksum-sha256:${Buffer.from(sha256(bytes), 'hex').toString('base64')}\r\n`;
  const whole = chunked(trailerOf(data));
  const declaring = (length) => ({ ...streaming, 'x-amz-decoded-content-length': length });

  it.each([
    ['its hash', data, { 'x-amz-content-sha256': sha256('other') }, 'XAmzContentSHA256Mismatch'],
    ['its hash, when empty', '', { 'x-amz-content-sha256': sha256('other') }, 'XAmzContentSHA256Mismatch'],
    ['a checksum in a header', data, { 'x-amz-checksum-crc32c': 'AAAAAQ==' }, 'BadDigest'],
    ['its trailing checksum', chunked(trailerOf('other')), streaming, 'BadDigest'],
    ['a missing trailer', chunked(''), streaming, 'MalformedTrailerError'],
    ['a further trailer', chunked(`${trailerOf(data)}x-amz-acl:public-read\r\n`), streaming, 'MalformedTrailerError'],
    ['a missing last chunk', whole.subarray(0, data.length + 10), streaming, 'IncompleteBody'],
    ['too few bytes', whole, declaring(data.length + 1), 'IncompleteBody'],
    ['too many bytes', whole, declaring(data.length / 2), 'InvalidArgument'],
  ])('is never completed at the store: %s', async (_, body, headers, code) => {
    expect(await outcome(user.put('/photos/failed', body, headers))).toBe(`400 ${code}`);
    expect(await outcome(user.put('/photos/passed', whole, streaming))).toBe('200');
    const failed = s3.store.requests.filter(({ url }) => url === '/photos/failed');
    await Promise.all(failed.map(({ socket }) => closeOf(socket)));
    expect(failed.filter(({ complete }) => complete)).toEqual([]);
    expect(stored('failed')).toBeUndefined();
  });

  it('deletes nothing if it is the list of a bulk delete', async () => {
    const list = '<Delete><Object><Key>a</Key></Object></Delete>';
    for (const headers of [
      { 'x-amz-content-sha256': sha256('other') },
      { 'content-md5': 'AAAAAAAAAAAAAAAAAAAAAA==' },
    ]) {
      expect(await outcome(user.post('/photos?delete', list, headers))).toMatch(/^400 (BadDigest|XAmzContent)/);
    }
    expect(s3.store.requests).toHaveLength(0);
  });
});

describe('a request that a store could read in another way', () => {
  const copy = (source) => ['PUT /photos/x', { 'x-amz-copy-source': source }];
  const deleting = (inner) => ['POST /photos?delete', {}, `<Delete><Object>${inner}</Object></Delete>`];
  const REFUSED = {
    '400 InvalidArgument': [
      ...['../secrets/x', '%2e%2e/secrets/x', '..%2Fsecrets/x', '..%5Csecrets/x', '%252e%252e/secrets/x'].map((key) => [
        `GET /photos/${key}`,
      ]),
      ...['a//../../secrets/x', 'a%5Cb/../../secrets/x', '..;/secrets/x', '..%20/secrets/x'].map((key) => [
        `GET /photos/${key}`,
      ]),
      ...['.', '/', 'a/..', '%00x', './/'].map((key) => [`DELETE /photos/${key}`]),
      ['GET /photos?prefix=../secrets/'],
      ['DELETE /photos/x?uploadId='],
      ['DELETE /photos/x?uploadId=../../secrets/x'],
      ['GET /photos/x?versionId=1&versionId=2'],
      ['GET /photos/x?versionId=1&VersionId=2'],
      ['PUT /photos/x?uploadId=u&partNumber='],
      ['GET /photos/x?response-content-type=a%0D%0A%0D%0AHTTP/1.1%20200'],
      ['PUT /photos/x?x-amz-meta-a=b%0D%0Ax-amz-copy-source:secrets/x'],
      ['PUT /photos/x?x-amz-copy-source=secrets/x', { 'x-amz-copy-source': 'photos/x' }],
      ['PUT /photos/x', { 'content-encoding': 'aws-chunked' }],
      ...['photos/../secrets/x', 'photos/%2E%2E/secrets/x', 'photos', '', 'photos/x?versionId=1&a=b', 'photos/x?a'].map(
        copy,
      ),
      copy(['photos/x', 'secrets/x']),
      deleting('<Key>../secrets/x</Key>'),
      deleting('<Key>&#46;<!-- -->./secrets/x</Key>'),
      deleting('<Key>x</Key><VersionId>../../secrets/x</VersionId>'),
    ],
    '400 InvalidBucketName': [
      ...['/secrets/x', 'tenant:photos/x', 'tenant%3Aphotos/x', 'photos%2F..%2Fsecrets/x', 'Photos/x', 'photos./x'].map(
        (path) => [`GET /${path}`],
      ),
      ...['./secrets/x', 'photos;a/x', 'photos%00/x', 'admin/bucket', 'swift/v1/secrets/x'].map((path) => [
        `GET /${path}`,
      ]),
      ...['//secrets/x', 'tenant:photos/x', 'arn:aws:s3:::secrets/x', 'http://store/secrets/x', '../secrets/x'].map(
        copy,
      ),
    ],
    '400 InvalidURI': [
      ['GET http://secrets.example/photos/x'],
      ['GET /photos/%zz'],
      ['GET /photos/%c0%ae'],
      ['GET /photos/x#y'],
    ],
    '400 MalformedXML': [
      deleting('<Key>x</Key><Key>../secrets/x</Key>'),
      deleting('<Key>x</Key><Bucket>secrets</Bucket>'),
      deleting('<a:Key xmlns:a="b">../secrets/x</a:Key>'),
      [
        'POST /photos?delete',
        {},
        '<!DOCTYPE a [<!ENTITY e SYSTEM "x">]><Delete><Object><Key>&e;</Key></Object></Delete>',
      ],
      ['POST /photos/x?uploadId=u', {}, '<Delete/>'],
    ],
    '400 UnexpectedContent': [['GET /photos/x', {}, 'GET /secrets/x HTTP/1.1\r\n\r\n']],
    '400 MaxMessageLengthExceeded': [['POST /photos?delete', {}, ' '.repeat((4 << 20) + 1)]],
    '403 AccessDenied': [
      ...['PUT /photos?policy', 'GET /photos?policy', 'PUT /photos?acl', 'PUT /photos/x?acl'].map((line) => [line]),
      ['PUT /photos/x', { 'x-amz-acl': 'public-read' }],
      ['PUT /photos/x?X-Amz-Acl=public-read'],
      ['PUT /photos', { 'X-Amz-Grant-Read': 'uri="everyone"' }],
    ],
    '501 NotImplemented': [
      ...['DELETE /photos', 'POST /photos', 'POST /', 'OPTIONS /photos/x', 'PATCH /photos/x'].map((line) => [line]),
      ...['lifecycle', 'versioning', 'replication', 'notification', 'website'].map((name) => [`PUT /photos?${name}`]),
      ...['ACL', 'tagging&uploadId=u', 'tagging;acl', 'rgwx-uid=admin', '_method=DELETE'].map((q) => [
        `GET /photos/x?${q}`,
      ]),
      ['PUT /photos/x?renameObject', { 'x-amz-rename-source': 'secrets/x' }],
      ['PUT /photos/x?tagging', { 'x-amz-copy-source': 'secrets/x' }],
      ['POST /photos/x?uploads', { 'x-amz-copy-source': 'secrets/x' }],
      ['PUT /photos/x', { 'x-amz-copy_source': 'secrets/x' }],
      ['PUT /photos/x', { 'x-amz-object-lock-mode': 'COMPLIANCE' }],
      ['PUT /photos/x', { 'x-amz-meta-snowball-auto-extract': 'true' }],
      ['PUT /photos/x', { 'x-amz-content-sha256': 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD' }],
    ],
  };

  it.each(Object.keys(REFUSED))('gets %s, and does not reach it', async (expected) => {
    for (const [line, headers, body] of REFUSED[expected]) {
      const what = `${line} ${JSON.stringify(headers)} ${body?.slice(0, 100)}`;
      expect(await outcome(user.send(...line.split(' '), body, headers)), what).toBe(expected);
    }
    expect(s3.store.requests).toHaveLength(0);
  });

  it.each([
    ['two ways to tell the length', ['Content-Length: 4', 'Transfer-Encoding: chunked'], 400],
    ['two lengths', ['Content-Length: 5', 'Content-Length: 0'], 400],
    ['a folded header', ['Content-Length: 0', 'X-Amz-Meta-A: b', ' x-amz-copy-source: secrets/x'], 400],
    ['a space before the colon', ['Content-Length: 0', 'x-amz-copy-source : secrets/x'], 400],
    ['two hosts', ['Content-Length: 0', `Host: secrets.${HOST}`], 400],
    ['no length', ['Transfer-Encoding: chunked'], 411],
    ['another coding', ['Transfer-Encoding: gzip, chunked'], 501],
  ])('is refused for %s', async (_, headers, status) => {
    expect(await raw('PUT /photos/x HTTP/1.1', 'Host: x', ...headers, '', '0', '', '')).toContain(`HTTP/1.1 ${status}`);
    expect(s3.store.requests).toHaveLength(0);
  });

  it('reaches it without the headers that only a store would know', async () => {
    const names = [
      'x-http-method-override',
      'x_amz_copy_source',
      'x-goog-copy-source',
      'x-minio-force-delete',
      'cookie',
    ];
    const headers = { ...Object.fromEntries(names.map((name) => [name, 'DELETE'])), 'x-amz-acl': 'private' };
    expect(await outcome(user.put('/%70hotos/%78?x-id=PutObject', 'data', headers))).toBe('200');
    const [{ url, headers: arrived }] = s3.store.requests;
    expect(url).toBe('/photos/x');
    expect(Object.keys(arrived).sort().join(' ')).toBe(
      'authorization connection content-length content-type host x-amz-content-sha256 x-amz-date',
    );
  });
});

describe('the store', () => {
  it('is never asked again on a connection where it refused a body', async () => {
    s3.store.serve = (_, response) => response.writeHead(404).end();
    expect(await outcome(user.put('/photos/x', 'GET /secrets/x HTTP/1.1\r\n\r\n'))).toBe('404 NotFound');
    await user.get('/photos/x');
    const [refused, next] = s3.store.requests;
    expect(next.socket === refused.socket).toBe(false);
  });

  it("does not show clients the gateway's key when it refuses that", async () => {
    const gateway = await world.gateway(s3.listener({ secretAccessKeyFile: world.file('wrong.secret', 'wrong') }));
    const { status, body } = await s3.caller(user, gateway.port).get('/photos/x');
    expect(status).toBe(503);
    expect(body).not.toContain(STORE_KEY.accessKeyId);
    expect(gateway.logged[0].msg).toMatch(/403 SignatureDoesNotMatch; check backend/);
  });

  it('may be reached over HTTPS, under a CA that the settings name', async () => {
    const tls = await privateTls();
    const secure = world.keep(await startStore(['photos'], tls));
    const get = async (more) => {
      const { port } = await world.gateway(s3.listener({ url: secure.url, ...more }));
      return outcome(s3.caller(user, port).get('/photos'));
    };
    expect(await get({})).toBe('503 ServiceUnavailable');
    expect(secure.requests).toHaveLength(0);
    expect(await get({ caFile: world.file('store-ca.pem', tls.ca) })).toBe('200');
  });

  it('cannot make half a reply look whole', async () => {
    s3.store.serve = (_, response) => response.write('half', () => response.destroy());
    expect(await raw('GET /photos/x HTTP/1.1', 'Host: x', '', '')).not.toMatch(/\r\n0\r\n\r\n$/);
  });

  it('sets the pace of an upload, and a client that of a download', async () => {
    let sent = () => 0;
    s3.store.serve = (request, response) => {
      if (request.method === 'GET') sent = flood(response.writeHead(200, { 'content-length': 1 << 30 }));
    };
    const [up, down] = [await world.dial(s3.gateway.port, user), await world.dial(s3.gateway.port, user)];
    up.write(`PUT /photos/x HTTP/1.1\r\nHost: x\r\nContent-Length: ${1 << 30}\r\n\r\n`);
    down.write('GET /photos/x HTTP/1.1\r\nHost: x\r\n\r\n');
    const taken = flood(up);
    await eventually(() => s3.store.requests.length).toBe(2);
    for (const bytes of await Promise.all([standstill(taken), standstill(() => sent())])) {
      expect(bytes).toBeLessThan(100 << 20);
    }
    for (const socket of [up, down]) socket.destroy();
    await Promise.all(s3.store.requests.map((request) => closeOf(request.resume().socket)));
  });
});
