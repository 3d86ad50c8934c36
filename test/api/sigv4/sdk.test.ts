import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { GetObjectCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { AssumeRoleCommand, STSClient } from '@aws-sdk/client-sts';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { parseSignedRequest, verifySignature } from '../../../src/api/sigv4/index.js';
import { outcome, replacing, withHeaders } from './outcome.js';

const secret = randomBytes(30).toString('base64');
const credentials = { accessKeyId: 'ASIATEST', secretAccessKey: secret, sessionToken: 'a+session/token==' };
const received = [];
const server = createServer(async (request, response) => {
  received.push({ method: request.method, url: request.url, headers: request.rawHeaders, body: await buffer(request) });
  response.end(request.method === 'POST' ? '<AssumeRoleResponse><AssumeRoleResult/></AssumeRoleResponse>' : '');
});
let s3;
let sts;
let endpoint;

beforeAll(async () => {
  vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
  await once(server.listen(0, '127.0.0.1'), 'listening');
  endpoint = `http://127.0.0.1:${server.address().port}`;
  const config = { endpoint, region: 'eu-north-1', credentials, maxAttempts: 1 };
  s3 = new S3Client({ ...config, forcePathStyle: true });
  sts = new STSClient({ ...config, endpoint: `${endpoint}/sts` });
});

afterAll(() => {
  vi.unstubAllEnvs();
  server.closeAllConnections();
  server.close();
});

async function sent(client, command) {
  (await client.send(command)).Body?.resume();
  return received.pop();
}

async function fetched(url, init) {
  await (await fetch(url, init)).arrayBuffer();
  return received.pop();
}

/** The SDK's own signer, for requests that none of its commands sends. */
async function signedBy(client, { path = '/', headers = {}, body = '' }, options) {
  const signer = await client.config.signer();
  const request = { method: 'PUT', path, query: {}, headers: { host: 'store.test', ...headers }, body };
  const signed = await signer.sign(request, options);
  return { method: 'PUT', url: path, headers: Object.entries(signed.headers).flat(), body };
}

const as = (service, more) => ({ secret, service, now: Date.now(), ...more });
const object = { Bucket: 'photos', Key: 'cat.jpg' };
const KEYS = ['a b+c.txt', 'año/猫 😺', "it's (1)!*", '50%25 & a=b?#', 'a//b/'];

describe('a request from the STS client', () => {
  const assumeRole = () => sent(sts, new AssumeRoleCommand({ RoleArn: 'arn:aws:iam::0:role/a', RoleSessionName: 'é' }));

  it('verifies with its body or the hash of it, and names its credential', async () => {
    const request = await assumeRole();
    expect(parseSignedRequest(request)).toMatchObject({
      accessKeyId: 'ASIATEST',
      sessionToken: credentials.sessionToken,
      scope: { region: 'eu-north-1', service: 'sts' },
    });
    expect(outcome(request, as('sts'))).toBe('verified');
    const bodyHash = createHash('sha256').update(request.body).digest('hex');
    expect(outcome({ ...request, body: undefined, bodyHash }, as('sts'))).toBe('verified');
    expect(outcome({ ...request, body: undefined, bodyHash: 'UNSIGNED-PAYLOAD' }, as('sts'))).toBe(
      'SIGNATURE_MALFORMED',
    );
  });

  it('fails with another body, and with none', async () => {
    const request = await assumeRole();
    const body = request.body.toString().replace('role%2Fa', 'role%2Fb');
    expect(outcome({ ...request, body }, as('sts'))).toBe('PAYLOAD_MISMATCH');
    const rehashed = { 'x-amz-content-sha256': createHash('sha256').update(body).digest('hex') };
    expect(outcome(withHeaders({ ...request, body }, rehashed), as('sts'))).toBe('SIGNATURE_MISMATCH');
    expect(outcome({ ...request, body: undefined }, as('sts'))).toBe('PAYLOAD_MISSING');
  });

  it('is good only for the service and the region that it names', async () => {
    const request = await assumeRole();
    expect(outcome(request, as(['certgate', 'sts'], { region: 'eu-north-1' }))).toBe('verified');
    expect(outcome(request, as('s3'))).toBe('SCOPE_MISMATCH');
    expect(outcome(request, as('sts', { region: 'us-east-1' }))).toBe('SCOPE_MISMATCH');
    expect(outcome(replacing(request, '/sts/aws4', '/iam/aws4'), as('iam'))).toBe('SIGNATURE_MISMATCH');
  });

  it('is good for 15 minutes either side of its date', async () => {
    const request = await assumeRole();
    const at = (offset, more) =>
      outcome(request, as('sts', { now: parseSignedRequest(request).signedAt + offset, ...more }));
    expect([at(-900_000), at(900_000)]).toEqual(['verified', 'verified']);
    expect([at(-900_001), at(900_001), at(Number.NaN), at(61_000, { maxSkewSeconds: 60 })]).toEqual(
      Array(4).fill('CLOCK_SKEW'),
    );
  });

  it('has an escaped path escaped again, so that one name cannot stand for another', async () => {
    const request = await signedBy(sts, { path: '/v1/identities/Jos%C3%A9%20O%27Neil' });
    expect(outcome(request, as('sts'))).toBe('verified');
    expect(outcome(replacing(request, '%20', '%2520'), as('sts'))).toBe('SIGNATURE_MISMATCH');
  });
});

describe('a request from the S3 client', () => {
  it.each([...KEYS, 'a/./../b'])('verifies for the key %j', async (Key) => {
    const request = await sent(s3, new PutObjectCommand({ ...object, Key, Body: 'x', Metadata: { note: 'a   b' } }));
    expect(outcome(request, as('s3'))).toBe('verified');
  });

  it.each(['/photos//cat', '/photos/./cat', '/photos/x/../cat', '/photos%2Fcat'])(
    'is not good for %s',
    async (path) => {
      const request = await sent(s3, new GetObjectCommand(object));
      expect(outcome(replacing(request, '/photos/cat', path), as('s3'))).toBe('SIGNATURE_MISMATCH');
    },
  );

  it('tells a plus from a space in the query', async () => {
    const request = await sent(s3, new ListObjectsV2Command({ Bucket: 'photos', Prefix: 'a+b c/*', Delimiter: '' }));
    expect(outcome(request, as('s3'))).toBe('verified');
    expect(outcome(replacing(request, '%20', '+'), as('s3'))).toBe('verified');
    expect(outcome(replacing(request, '%2B', '+'), as('s3'))).toBe('SIGNATURE_MISMATCH');
    expect(outcome(replacing(request, '?', '??'), as('s3'))).toBe('SIGNATURE_MISMATCH');
  });

  it('verifies without its body only on request, and gives the hash to compare', async () => {
    const request = await sent(s3, new PutObjectCommand({ ...object, Body: 'whiskers' }));
    const forwarded = { ...request, body: undefined };
    const deferring = as('s3', { allowDeferredPayload: true });
    expect(outcome(forwarded, as('s3'))).toBe('PAYLOAD_MISSING');
    expect(verifySignature(parseSignedRequest(forwarded), deferring).payload).toEqual({
      kind: 'deferred',
      sha256: createHash('sha256').update('whiskers').digest('hex'),
    });
    expect(outcome({ ...request, body: 'paws' }, deferring)).toBe('PAYLOAD_MISMATCH');
  });

  it('cannot be turned into one with an unsigned payload', async () => {
    const request = await signedBy(s3, { body: 'whiskers' }, { unsignableHeaders: new Set(['x-amz-content-sha256']) });
    expect(outcome(request, as('s3'))).toBe('verified');
    const downgraded = withHeaders({ ...request, body: 'paws' }, { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' });
    expect(outcome(downgraded, as('s3', { allowUnsignedPayload: true }))).toBe('SIGNATURE_MISMATCH');
  });

  it('streams unsigned chunks only where both streaming and unsigned payloads are accepted', async () => {
    const Body = Readable.from([Buffer.from('whiskers')]);
    const request = await sent(s3, new PutObjectCommand({ ...object, Body, ContentLength: 8 }));
    expect(outcome(request, as('s3', { allowStreaming: true }))).toBe('PAYLOAD_UNSIGNED');
    expect(outcome(request, as('s3', { allowUnsignedPayload: true }))).toBe('PAYLOAD_UNSIGNED');
    const both = as('s3', { allowStreaming: true, allowUnsignedPayload: true });
    expect(verifySignature(parseSignedRequest(request), both).payload).toEqual({
      kind: 'streaming',
      signedChunks: false,
      trailer: true,
    });
  });

  it.each([
    ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD', 'streaming', 'PAYLOAD_UNSIGNED'],
    ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER', 'streaming', 'PAYLOAD_UNSIGNED'],
    ['STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD', 'ALGORITHM_UNSUPPORTED', 'ALGORITHM_UNSUPPORTED'],
    ['UNSIGNED-PAYLOAD', 'PAYLOAD_UNSIGNED', 'PAYLOAD_UNSIGNED'],
    ['SOMETHING-NEW', 'SIGNATURE_MALFORMED', 'SIGNATURE_MALFORMED'],
  ])('with the payload %s gives %s where streaming is accepted, and %s elsewhere', async (mode, there, elsewhere) => {
    const request = await signedBy(s3, { headers: { 'x-amz-content-sha256': mode } });
    expect(outcome(request, as('s3', { allowStreaming: true }))).toBe(there);
    expect(outcome(request, as('s3'))).toBe(elsewhere);
  });

  it('must sign its host and its x-amz-* headers, while a proxy may add others', async () => {
    const request = await sent(s3, new PutObjectCommand({ ...object, Body: 'x' }));
    const adding = (headers) => outcome(withHeaders(request, headers), as('s3'));
    expect(adding({ 'x-forwarded-for': '192.0.2.1', 'x-amzn-trace-id': '1' })).toBe('verified');
    expect(adding({ 'X-Amz-Copy-Source': '/private/key' })).toBe('HEADER_UNSIGNED');
    for (const name of ['host', 'x-amz-date', 'x-amz-security-token']) {
      const leftOut = await signedBy(s3, {}, { unsignableHeaders: new Set([name]) });
      expect(outcome(leftOut, as('s3')), name).toBe('HEADER_UNSIGNED');
    }
  });
});

describe('a URL from the S3 presigner', () => {
  const unsigned = (more) => as('s3', { allowUnsignedPayload: true, ...more });

  it.each(KEYS)('verifies for the key %j, where unsigned payloads are accepted', async (Key) => {
    const request = await fetched(await getSignedUrl(s3, new GetObjectCommand({ ...object, Key })));
    expect(parseSignedRequest(request)).toMatchObject({ form: 'query', sessionToken: credentials.sessionToken });
    expect(outcome(request, unsigned())).toBe('unsigned');
    expect(outcome(request, as('s3'))).toBe('PAYLOAD_UNSIGNED');
    expect(outcome({ ...request, method: 'DELETE' }, unsigned())).toBe('SIGNATURE_MISMATCH');
  });

  it('takes any body, but no x-amz-* header of the sender', async () => {
    const url = await getSignedUrl(s3, new PutObjectCommand(object));
    expect(outcome(await fetched(url, { method: 'PUT', body: 'any' }), unsigned())).toBe('unsigned');
    const opened = await fetched(url, { method: 'PUT', body: 'any', headers: { 'x-amz-acl': 'public-read' } });
    expect(outcome(opened, unsigned())).toBe('HEADER_UNSIGNED');
  });

  it('lives from its date until its expiry, with no skew added at the end', async () => {
    const request = await fetched(await getSignedUrl(s3, new GetObjectCommand(object), { expiresIn: 3600 }));
    const at = (offset) => outcome(request, unsigned({ now: parseSignedRequest(request).signedAt + offset }));
    expect([-900_001, -900_000, 3_600_000, 3_600_001].map(at)).toEqual([
      'CLOCK_SKEW',
      'unsigned',
      'unsigned',
      'REQUEST_EXPIRED',
    ]);
  });
});

describe('text beyond ASCII', () => {
  const NAME = 'content-disposition';
  const asBytes = (text) => Buffer.from(text).toString('latin1');
  const byName = (request) => ({
    ...request,
    headers: Object.fromEntries(
      request.headers.flatMap((name, at) => (at % 2 ? [] : [[name, request.headers[at + 1]]])),
    ),
  });
  const signedWith = (value) => signedBy(s3, { headers: { [NAME]: value } });

  it.each(['filename="menü.txt"', 'filename="猫 😺.jpg"', 'voilà  à'])(
    'verifies over the bytes of %s',
    async (value) => {
      const signed = await signedWith(value);
      const headers = Object.entries(byName(withHeaders(signed, { [NAME]: asBytes(value) })).headers);
      await new Promise((resolve, reject) => {
        const lines = headers.map(([name, text]) => `${name}: ${text}\r\n`).join('');
        const socket = connect(server.address().port, '127.0.0.1').on('error', reject).on('close', resolve).resume();
        socket.write(`PUT / HTTP/1.1\r\n${lines}connection: close\r\n\r\n`, 'latin1');
      });
      const arrived = received.pop();
      expect(outcome(arrived, as('s3'))).toBe('verified');
      expect(outcome(byName(arrived), as('s3'))).toBe('verified');
      expect(outcome(withHeaders(arrived, { [NAME]: asBytes(`${value}é`) }), as('s3'))).toBe('SIGNATURE_MISMATCH');
    },
  );

  it.each(['menü', '猫', 'menÃ¼'])('verifies %s from a service that decoded the headers', async (value) => {
    expect(outcome(byName(await signedWith(value)), as('s3'))).toBe('verified');
  });

  it('verifies what the S3 client sends', async () => {
    const request = await sent(
      s3,
      new PutObjectCommand({ ...object, Body: Buffer.from('x'), Metadata: { dish: 'menü' } }),
    );
    expect(outcome(request, as('s3'))).toBe('verified');
  });

  it('does not take bytes that are UTF-8 for the characters of another text', async () => {
    expect(outcome(await signedWith(asBytes('menü')), as('s3'))).toBe('SIGNATURE_MISMATCH');
  });

  it('verifies a path that was sent unescaped', async () => {
    const signed = await signedBy(s3, { path: '/men%C3%BC' });
    expect(outcome({ ...signed, url: asBytes('/menü') }, as('s3'))).toBe('verified');
    expect(outcome({ ...signed, url: asBytes('/menö') }, as('s3'))).toBe('SIGNATURE_MISMATCH');
  });
});
