import { once } from 'node:events';
import { request as httpsRequest } from 'node:https';
import {
  CopyObjectCommand,
  CreateBucketCommand,
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  ListBucketsCommand,
  PutObjectCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { beforeEach, describe, expect, it } from 'vitest';
import { allow, attach, KEYS, newSession } from '../../support/keys.js';
import { startRelay } from '../../support/relay.js';
import { ALL, closeOf, eventually, flood } from '../harness.js';
import { attempt, outcome, useS3 } from './harness.js';
import { STORE_KEY } from './store.js';

const s3 = useS3();
const { world } = s3;
const cat = { Bucket: 'photos', Key: 'cat' };
const plan = { Bucket: 'secrets', Key: 'plan' };

beforeEach(() => {
  for (const path of ['photos/cat', 'secrets/plan'])
    s3.store.objects.set(path, { data: Buffer.from(path), headers: { etag: '"1"' } });
});

const presign = async (sdk, command, options) => {
  const url = new URL(await getSignedUrl(sdk, command, options));
  return { target: url.pathname + url.search, headers: { host: url.host } };
};

const PARTS = '<CompleteMultipartUpload><Part><PartNumber>1</PartNumber></Part></CompleteMultipartUpload>';

/** What each operation needs, stated apart from the gateway's table. */
const NEEDS = [
  ['read', 'HEAD /photos'],
  ...['', '?location', '?versioning', '?list-type=2', '?versions', '?uploads'].map((q) => ['read', `GET /photos${q}`]),
  ...['', '?attributes', '?tagging', '?versionId=v1'].map((query) => ['read', `GET /photos/cat${query}`]),
  ['read', 'HEAD /photos/cat'],
  ['write', 'PUT /photos'],
  ['write', 'PUT /photos/cat', 'data'],
  ['write', 'PUT /photos/cat?tagging', '<Tagging><TagSet/></Tagging>'],
  ['write', 'POST /photos/cat?uploads'],
  ['write', 'PUT /photos/cat?uploadId=u&partNumber=1', 'data'],
  ['write', 'GET /photos/cat?uploadId=u'],
  ['write', 'POST /photos/cat?uploadId=u', PARTS],
  ['write', 'DELETE /photos/cat?uploadId=u'],
  ['delete', 'DELETE /photos/cat'],
  ['delete', 'DELETE /photos/cat?versionId=v1'],
  ['delete', 'POST /photos?delete', '<Delete><Object><Key>cat</Key></Object></Delete>'],
  ['write delete', 'DELETE /photos/cat?tagging'],
];

describe('what an operation needs', () => {
  it.each([...ALL, 'write delete'])('lets %s reach the store for its own operations alone', async (held) => {
    const user = await s3.user({ photos: held.split(' '), secrets: ALL });
    s3.store.serve = (request, response) => request.resume().on('end', () => response.end());
    for (const [needed, line, body] of NEEDS) {
      s3.store.requests.length = 0;
      const { status } = await user.send(...line.split(' '), body);
      const expected = held.includes(needed) ? { status: 200, reached: true } : { status: 403, reached: false };
      expect({ status, reached: s3.store.requests.length > 0 }, line).toEqual(expected);
    }
  });

  it('holds a signer to the same', async () => {
    const { sdk } = await s3.user({ photos: ['read', 'write'] });
    expect(await attempt(sdk.send(new GetObjectCommand(plan)))).toBe('AccessDenied');
    expect(await attempt(sdk.send(new DeleteObjectCommand(cat)))).toBe('AccessDenied');
    const bulk = new DeleteObjectsCommand({ Bucket: 'photos', Delete: { Objects: [{ Key: 'cat' }] } });
    expect(await attempt(sdk.send(bulk))).toBe('AccessDenied');
    expect(await attempt(sdk.send(new GetObjectCommand({ ...cat, Bucket: 'foreign' })))).toBe('NoSuchBucket');
    expect(s3.store.requests).toHaveLength(0);
    expect(await attempt(sdk.send(new GetObjectCommand(cat)))).toBe('ok');
  });

  it('needs read on the source of a copy, in a header or in a presigned URL', async () => {
    const [blind, reader] = [
      await s3.user({ photos: ALL, secrets: ['write', 'delete'] }),
      await s3.user({ photos: ['write'], secrets: ['read'] }),
    ];
    const copy = { ...cat, CopySource: 'secrets/plan' };
    const byUrl = async ({ sdk }) => {
      const { target, headers } = await presign(sdk, new CopyObjectCommand(copy));
      expect(target).toContain('x-amz-copy-source=');
      return outcome(s3.caller().put(target, undefined, headers));
    };
    expect(await attempt(blind.sdk.send(new CopyObjectCommand(copy)))).toBe('AccessDenied');
    const part = new UploadPartCopyCommand({ ...copy, UploadId: 'u', PartNumber: 1 });
    expect(await attempt(blind.sdk.send(part))).toBe('AccessDenied');
    expect(await byUrl(blind)).toBe('403 AccessDenied');
    for (const source of ['secrets/plan', '/secrets/plan', '%2Fsecrets%2Fplan', '%73ecrets/plan?versionId=1']) {
      expect(await outcome(blind.put('/photos/cat', '', { 'x-amz-copy-source': source }))).toBe('403 AccessDenied');
    }
    expect(await outcome(blind.put('/photos/cat?X-Amz-Copy-Source=secrets/plan'))).toBe('403 AccessDenied');
    expect(s3.store.requests).toHaveLength(0);

    expect(await byUrl(reader)).toBe('200');
    expect(await attempt(reader.sdk.send(new CopyObjectCommand({ ...copy, Key: 'copy' })))).toBe('ok');
    expect(String(s3.store.objects.get('photos/copy').data)).toBe('secrets/plan');
  });

  it('lists only the buckets that the caller can reach, a page at a time', async () => {
    const [both, none] = [await s3.user({ photos: ['write'], secrets: ['read'], unmade: ALL }), await s3.user({})];
    const list = async (sdk, input = {}) => {
      const { Buckets = [], ContinuationToken: next } = await sdk.send(new ListBucketsCommand(input));
      return { names: Buckets.map(({ Name }) => Name), next };
    };
    expect(await list(both.sdk)).toEqual({ names: ['photos', 'secrets'] });
    expect(await list(both.sdk, { MaxBuckets: 1 })).toEqual({ names: ['photos'], next: 'photos' });
    expect(await list(both.sdk, { ContinuationToken: 'photos' })).toEqual({ names: ['secrets'] });
    expect(await list(both.sdk, { Prefix: 'ph' })).toEqual({ names: ['photos'] });
    expect(await list(none.sdk)).toEqual({ names: [] });
    const narrowed = await newSession(world.server, both.accessKey, { policy: allow('volume:Read'), bearer: false });
    expect(await list(s3.sdk(narrowed))).toEqual({ names: ['secrets'] });
    const { body } = await both.get('/');
    expect(body.match(/(?<=<Name>)\w+/g)).toEqual(['photos', 'secrets']);
    expect(body).not.toContain(STORE_KEY.accessKeyId);

    await world.suspend(both);
    s3.store.requests.length = 0;
    expect(await attempt(list(both.sdk))).toBe('AccessDenied');
    expect(await outcome(s3.caller(both).get('/'))).toBe('403 AccessDenied');
    expect(await outcome(s3.caller().get('/'))).toBe('403 AccessDenied');
    expect(s3.store.requests).toHaveLength(0);
  });

  it("makes a volume's bucket once, and no other", async () => {
    const { sdk } = await s3.user({ unmade: ['write'] });
    const create = (Bucket) => attempt(sdk.send(new CreateBucketCommand({ Bucket })));
    expect(await create('invented')).toBe('NoSuchBucket');
    for (const _ of [1, 2]) expect(await create('unmade')).toBe('ok');
    expect(s3.store.requests.map(({ method }) => method)).toEqual(['HEAD', 'PUT', 'HEAD']);
    s3.store.buckets.delete('unmade');
  });
});

describe('who is calling', () => {
  it('refuses a client that shows nothing, a wrong secret, or the key of the store', async () => {
    const { accessKey } = await s3.user({ photos: ALL });
    const get = (credentials) => attempt(s3.sdk(credentials).send(new GetObjectCommand(cat)));
    expect(await outcome(s3.caller().get('/photos/cat'))).toBe('403 AccessDenied');
    expect(await get({ ...accessKey, secretAccessKey: 'guess' })).toBe('SignatureDoesNotMatch');
    expect(await get({ ...STORE_KEY, secretAccessKey: STORE_KEY.secret })).toBe('InvalidAccessKeyId');
    expect(s3.store.requests).toHaveLength(0);
  });

  it('goes by the signature where there is a certificate too, even by a bad one', async () => {
    const [strong, weak] = [await s3.user({ photos: ALL }), await s3.user({})];
    const sdk = s3.sdk(weak.accessKey, { tls: world.tls(strong) });
    expect(await attempt(sdk.send(new GetObjectCommand(cat)))).toBe('AccessDenied');
    expect(await outcome(strong.get('/photos/cat', undefined, { authorization: 'Basic eA==' }))).toMatch(/^400/);
    expect(s3.store.requests).toHaveLength(0);
  });

  it("applies a session policy, and shows conditions the client's address and not a header's", async () => {
    const user = await s3.user({ photos: ALL });
    const session = await newSession(world.server, user.accessKey, { policy: allow('volume:Read'), bearer: false });
    expect(await attempt(s3.sdk(session).send(new GetObjectCommand(cat)))).toBe('ok');
    expect(s3.store.requests[0].rawHeaders.join()).not.toContain(session.sessionToken);
    expect(await attempt(s3.sdk(session).send(new PutObjectCommand({ ...cat, Body: 'x' })))).toBe('AccessDenied');

    const Condition = { NotIpAddress: { 'aws:SourceIp': '127.0.0.9/32' } };
    await attach(world.server, user.name, {
      Statement: [{ Effect: 'Deny', Action: 'volume:*', Resource: '*', Condition }],
    });
    const office = s3.sdk(user.accessKey, { tls: { localAddress: '127.0.0.9' } });
    expect(await attempt(office.send(new GetObjectCommand(cat)))).toBe('ok');
    expect(await attempt(user.sdk.send(new GetObjectCommand(cat)))).toBe('AccessDenied');
    expect(await outcome(user.get('/photos/cat', undefined, { 'x-forwarded-for': '127.0.0.9' }))).toBe(
      '403 AccessDenied',
    );
  });

  it('serves a presigned URL for just what was signed, and keeps its signature out of the log', async () => {
    const user = await s3.user({ photos: ALL, secrets: ALL });
    const anyone = s3.caller();
    const put = await presign(user.sdk, new PutObjectCommand({ ...cat, Metadata: { by: 'url' } }));
    const copying = { ...put.headers, 'x-amz-copy-source': 'secrets/plan' };
    expect(await outcome(anyone.put(put.target, '', copying))).toBe('403 AccessDenied');
    expect(await outcome(anyone.put(`${put.target}&x-amz-copy-source=secrets/plan`, '', put.headers))).toMatch(/^403/);
    expect(await outcome(anyone.delete(put.target, undefined, put.headers))).toBe('403 SignatureDoesNotMatch');
    expect(s3.store.requests).toHaveLength(0);
    expect(await outcome(anyone.put(put.target, 'new', put.headers))).toBe('200');
    expect(s3.store.requests[0].url).toBe('/photos/cat');

    const get = await presign(user.sdk, new GetObjectCommand(cat), { expiresIn: 60 });
    const got = await anyone.get(get.target, undefined, get.headers);
    expect({ data: String(got.bytes), by: got.headers['x-amz-meta-by'] }).toEqual({ data: 'new', by: 'url' });
    const late = world.server.later(61_000, () => anyone.get(get.target, undefined, get.headers));
    expect((await late).body).toContain('REQUEST_EXPIRED');
    const { accessKeyId } = user.accessKey;
    expect(s3.gateway.accessOf(user)).toMatchObject({ operation: 'GetObject', key: 'cat', status: 200, accessKeyId });
    expect(JSON.stringify(s3.gateway.logged)).not.toContain(/Signature=(\w+)/.exec(get.target)[1]);
  });

  it("lets no web page use a browser's certificate", async () => {
    const user = await s3.user({ photos: ALL });
    const get = (headers) => outcome(user.get('/photos/cat', undefined, headers));
    expect(await get({ origin: 'https://elsewhere.example' })).toBe('403 AccessDenied');
    expect(await get({ 'sec-fetch-site': 'same-origin' })).toBe('403 AccessDenied');
    expect(await get({ 'sec-fetch-site': 'none' })).toBe('200');
  });
});

describe('a transfer under way', () => {
  /** Starts a request that never ends by itself, and gives both of its sockets once the store has it. */
  async function endless(user, method, { target, headers } = { target: '/photos/cat' }, port = s3.gateway.port) {
    const arrived = new Promise((resolve) => {
      s3.store.serve = (request, response) => {
        request.resume();
        if (method === 'GET') flood(response.writeHead(200, { 'content-length': 1 << 30 }), undefined, 1 << 20);
        resolve(request);
      };
    });
    const length = method === 'PUT' && { 'content-length': 1 << 30 };
    const options = { host: '127.0.0.1', port, method, path: target, headers: { ...headers, ...length }, agent: false };
    const request = httpsRequest({ ...options, ...world.tls(user) }, (response) =>
      response.on('error', () => {}).resume(),
    );
    const connected = once(
      request.on('error', () => {}),
      'socket',
    );
    if (method === 'GET') request.end();
    else request.write(Buffer.alloc(1 << 20));
    return [(await connected)[0], (await arrived).socket];
  }

  const asSigner = async (user, method, port = undefined) => {
    const command = method === 'GET' ? new GetObjectCommand(cat) : new PutObjectCommand(cat);
    return endless({}, method, await presign(user.sdk, command, { expiresIn: 60 }), port);
  };
  const WAYS = { 'a certificate': endless, 'a signature': asSigner };
  const cases = Object.keys(WAYS).flatMap((way) => Object.keys(world.losses).map((loss) => [way, loss]));

  it.each(cases)('is cut at both ends, for %s, on %s', async (way, loss) => {
    const user = await s3.user({ photos: ALL });
    const sockets = await WAYS[way](user, loss === 'a suspension' ? 'GET' : 'PUT');
    const reason = await world.losses[loss](user, 'photos');
    await Promise.all(sockets.map(closeOf));
    await eventually(() => s3.gateway.accessOf(user)?.cut).toBe(reason);
  });

  it('outlasts its signature, and is still cut when its key is disabled', async () => {
    const [user, witness] = [await s3.user({ photos: ALL }), await s3.user({ photos: ALL })];
    const [sockets, others] = [await asSigner(user, 'GET'), await asSigner(witness, 'GET')];
    await world.server.later(3_600_000, async () => {
      // That this one is cut shows that a review has been made at the later time.
      await world.suspend(witness);
      await closeOf(others[0]);
      await world.server.admin.ok.patch(`${KEYS}/${user.accessKey.accessKeyId}`, { status: 'disabled' });
      await Promise.all(sockets.map(closeOf));
    });
    await eventually(() => s3.gateway.accessOf(user)?.cut).toBe('ACCESS_KEY_DISABLED');
  });

  it('is cut without certgate, while new requests get 503 until it is back', async () => {
    const relay = await startRelay(world.server.config.mtlsPort);
    world.keep({ stop: relay.close });
    const gateway = await world.gateway(s3.listener(), { url: relay.url, leaseMs: 2000 });
    const user = await s3.user({ photos: ALL }, gateway);
    const sockets = await asSigner(user, 'GET', gateway.port);
    relay.down();
    s3.store.serve = undefined;
    const get = () => attempt(user.sdk.send(new GetObjectCommand(cat)));
    expect(await get()).toBe('ServiceUnavailable');
    for (const path of ['/photos/cat', '/']) expect(await outcome(user.get(path))).toBe('503 ServiceUnavailable');
    await Promise.all(sockets.map(closeOf));
    expect(s3.store.requests).toHaveLength(1);
    relay.open();
    await eventually(get).toBe('ok');
  });
});
