import { randomBytes } from 'node:crypto';
import { readFileSync, truncateSync } from 'node:fs';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { S3 } from '@aws-sdk/client-s3';
import { beforeAll, describe, expect, it } from 'vitest';
import { allow, awsConfig, newAccessKey, newSession } from '../../support/keys.js';
import { lacks } from '../../support/programs.js';
import { caller } from '../../support/server.js';
import { ALL, sha256, useWorld } from '../harness.js';
import { ADDRESS, gatewayAtAddress, hashOf, randomFile, runClient } from '../interop.js';
import { CEPH_KEY, lacksCeph, startCeph } from './ceph.js';
import { attempt, ODD_KEYS, outcome } from './harness.js';

describe.skipIf(lacksCeph() || lacks('aws', 'rclone', 'curl'))('S3 clients, through the gateway to Ceph RGW', () => {
  const world = useWorld(['photos', 'secrets', 'fresh']);
  let gateway;
  let endpoint;
  /** Talks to Ceph itself, to see what is really there. */
  let ceph;
  let large;

  const atCeph = async (Bucket, Key) => buffer((await ceph.getObject({ Bucket, Key })).Body);
  const keysAtCeph = async (Bucket, Prefix) =>
    ((await ceph.listObjectsV2({ Bucket, Prefix })).Contents ?? []).map(({ Key }) => Key);

  beforeAll(async () => {
    const url = await startCeph(world);
    const plain = { requestChecksumCalculation: 'WHEN_REQUIRED', forcePathStyle: true, region: 'us-east-1' };
    ceph = new S3({ ...awsConfig({ ...CEPH_KEY, secretAccessKey: CEPH_KEY.secret }), endpoint: url, ...plain });
    for (const Bucket of ['photos', 'secrets', 'foreign']) await ceph.createBucket({ Bucket });
    await ceph.putObject({ Bucket: 'secrets', Key: 'plan', Body: 'the plan' });
    large = randomFile(world, 'large', 20 << 20);
    const secretAccessKeyFile = world.file('ceph.secret', CEPH_KEY.secret);
    const backend = { url, region: 'default', accessKeyId: CEPH_KEY.accessKeyId, secretAccessKeyFile };
    gateway = await gatewayAtAddress(world, [{ protocol: 's3', backend }]);
    endpoint = `https://${ADDRESS}:${gateway.ports[0]}`;
  });

  /** The two tools and the SDK, with these credentials and no other endpoint than the gateway. */
  function toolsWith({ accessKeyId, secretAccessKey, sessionToken = '' }) {
    const common = { HOME: world.dir, AWS_EC2_METADATA_DISABLED: 'true' };
    const forAws = {
      ...common,
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_SESSION_TOKEN: sessionToken,
      AWS_DEFAULT_REGION: 'us-east-1',
      AWS_CA_BUNDLE: world.files.caFile,
      AWS_MAX_ATTEMPTS: '1',
      AWS_CONFIG_FILE: world.file(
        'aws.conf',
        '[default]\ns3 =\n  max_bandwidth = 40MB/s\n  max_concurrent_requests = 2\n',
      ),
    };
    const remote = { TYPE: 's3', PROVIDER: 'Ceph', ENDPOINT: endpoint, ACCESS_KEY_ID: accessKeyId };
    const secrets = { SECRET_ACCESS_KEY: secretAccessKey, SESSION_TOKEN: sessionToken };
    const forRclone = Object.entries({ ...remote, ...secrets }).map(([name, value]) => [
      `RCLONE_CONFIG_S3_${name}`,
      value,
    ]);
    const flags = ['--ca-cert', world.files.caFile, '--retries=1', '--low-level-retries=1', '--s3-upload-cutoff=8M'];
    const httpsAgent = new Agent({ ca: readFileSync(world.files.caFile) });
    return {
      aws: (...args) => runClient('aws', ['--endpoint-url', endpoint, ...args], forAws),
      rclone: (...args) =>
        runClient('rclone', ['--config=/dev/null', '--bwlimit=40M', ...flags, ...args], {
          ...common,
          ...Object.fromEntries(forRclone),
        }),
      sdk: new S3({
        ...awsConfig({ accessKeyId, secretAccessKey, sessionToken }),
        endpoint,
        forcePathStyle: true,
        requestHandler: { httpsAgent },
      }),
    };
  }

  async function userWith(permissions) {
    const user = await world.user(permissions);
    const accessKey = await newAccessKey(world.server, user.name);
    return { ...user, accessKey, ...toolsWith(accessKey) };
  }

  const remote = (prefix) => (path) => (path.startsWith('/') ? path : prefix + path);
  const CLIENTS = {
    aws: {
      copy: ({ aws }, ...paths) => aws('s3', 'cp', '--only-show-errors', ...paths.map(remote('s3://'))),
      remove: ({ aws }, folder) => aws('s3', 'rm', '--recursive', `s3://${folder}`),
      buckets: ({ aws }) => aws('s3', 'ls'),
    },
    rclone: {
      copy: ({ rclone }, ...paths) => rclone('copyto', ...paths.map(remote('s3:'))),
      remove: ({ rclone }, folder) => rclone('delete', `s3:${folder}`),
      buckets: ({ rclone }) => rclone('lsd', 's3:'),
    },
  };
  const SUCCESS = { ok: true };
  const DENIAL = { ok: false, output: expect.stringMatching(/AccessDenied|Forbidden/) };

  describe.each(Object.keys(CLIENTS))('%s', (name) => {
    const { copy, remove, buckets } = CLIENTS[name];

    it('uploads in parts, copies, downloads the same bytes, and deletes', async () => {
      const user = await userWith({ photos: ALL });
      const [first, second, back] = [`${name}/año 1+1`, `${name}/copy`, join(world.dir, `${name}.back`)];
      expect(await copy(user, large.path, `photos/${first}`)).toMatchObject(SUCCESS);
      expect((await ceph.headObject({ Bucket: 'photos', Key: first })).ETag, 'it was multipart').toMatch(/-\d"$/);
      expect(await copy(user, `photos/${first}`, `photos/${second}`)).toMatchObject(SUCCESS);
      expect(sha256(await atCeph('photos', second))).toBe(large.hash);
      expect(await copy(user, `photos/${second}`, back)).toMatchObject(SUCCESS);
      expect(hashOf(back)).toBe(large.hash);
      expect(await remove(user, `photos/${name}/`)).toMatchObject(SUCCESS);
      expect(await keysAtCeph('photos', name)).toEqual([]);
    });

    it('is held to its scope', async () => {
      const [writer, reader] = [await userWith({ photos: ['read', 'write'] }), await userWith({ photos: ['read'] })];
      const small = world.file('small', 'small');
      expect(await copy(writer, small, `photos/${name}/small`)).toMatchObject(SUCCESS);
      expect(await copy(reader, small, `photos/${name}/other`)).toMatchObject(DENIAL);
      expect(await copy(writer, 'secrets/plan', `photos/${name}/plan`)).toMatchObject(DENIAL);
      expect(await remove(writer, `photos/${name}/`)).toMatchObject(DENIAL);
      expect(await keysAtCeph('photos', name)).toEqual([`${name}/small`]);
      expect((await buckets(reader)).stdout).toMatch(/^[^\n]* photos\n$/);
    });

    it('is cut by a suspension, and leaves no object', async () => {
      const user = await userWith({ photos: ALL });
      const huge = world.file('huge', '');
      truncateSync(huge, 2 ** 29);
      // One request, so that the suspension cannot fall between two parts.
      const upload = {
        aws: () => user.aws('s3api', 'put-object', '--bucket', 'photos', '--key', 'cut', '--body', huge),
        rclone: () =>
          user.rclone(
            'copyto',
            '--s3-upload-cutoff=1G',
            '--s3-disable-checksum',
            '--bwlimit=4M',
            huge,
            's3:photos/cut',
          ),
      };
      expect(await gateway.suspendDuring(user, upload[name])).toMatchObject({ ok: false });
      expect(await keysAtCeph('photos', 'cut')).toEqual([]);
    });
  });

  it('serves temporary credentials, presigned URLs and client certificates', async () => {
    const user = await userWith({ secrets: ALL });
    const narrowed = toolsWith(await newSession(world.server, user, { policy: allow('volume:Read'), bearer: false }));
    const curl = async (...args) => (await runClient('curl', ['-sS', '--cacert', world.files.caFile, ...args])).output;
    expect(await curl((await narrowed.aws('s3', 'presign', 's3://secrets/plan')).stdout.trim())).toBe('the plan');
    expect(await narrowed.rclone('deletefile', 's3:secrets/plan')).toMatchObject(DENIAL);
    const pair = world.file('pair.pem', user.cert + user.key);
    expect(await curl('--cert', pair, '--range', '4-7', `${endpoint}/secrets/plan`)).toBe('plan');
    const { accessKeyId, secretAccessKey } = user.accessKey;
    const signing = ['--aws-sigv4', 'aws:amz:default:s3', '--user', `${accessKeyId}:${secretAccessKey}`];
    expect(await curl(...signing, `${endpoint}/secrets/plan`)).toBe('the plan');
  });

  it("makes a volume's bucket, and takes the aws CLI's trailing checksum", async () => {
    const { aws } = await userWith({ fresh: ['write'] });
    expect(await aws('s3', 'mb', 's3://fresh')).toMatchObject(SUCCESS);
    const object = ['--bucket', 'fresh', '--key', 'summed', '--body', large.path];
    expect(await aws('s3api', 'put-object', ...object, '--checksum-algorithm', 'CRC32C')).toMatchObject(SUCCESS);
    expect(sha256(await atCeph('fresh', 'summed'))).toBe(large.hash);
  });

  it("stores, lists, copies, tags and deletes odd keys for AWS's SDK, with its default checksums", async () => {
    const { sdk } = await userWith({ photos: ALL });
    const [Bucket, keys] = ['photos', ODD_KEYS.map((key) => `odd/${key}`)];
    for (const Key of keys) {
      const data = randomBytes(100);
      await sdk.putObject({ Bucket, Key, Body: Readable.from([data]), ContentLength: 100, Metadata: { note: 'a b' } });
      await sdk.copyObject({ Bucket, Key: 'copied', CopySource: `${Bucket}/${encodeURIComponent(Key)}` });
      expect(await atCeph(Bucket, 'copied'), Key).toEqual(data);
    }
    const { Contents } = await sdk.listObjectsV2({ Bucket, Prefix: 'odd/', EncodingType: 'url' });
    expect(Contents.map(({ Key }) => decodeURIComponent(Key)).sort()).toEqual(keys.toSorted());
    const [object, TagSet] = [{ Bucket, Key: 'copied' }, [{ Key: 'k', Value: 'v' }]];
    await sdk.putObjectTagging({ ...object, Tagging: { TagSet } });
    expect((await sdk.getObjectTagging(object)).TagSet).toEqual(TagSet);
    expect(await attempt(sdk.getObject({ ...object, IfMatch: '"other"' }))).toBe('PreconditionFailed');
    await sdk.deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })) } });
    expect(await keysAtCeph(Bucket, 'odd/')).toEqual([]);
  });

  it('leaves Ceph unchanged by a failed checksum, a policy, or a delete in the guise of another operation', async () => {
    const writer = await userWith({ secrets: ['write'] });
    const plain = caller(endpoint, { ca: readFileSync(world.files.caFile), cert: writer.cert, key: writer.key });
    const wrong = { 'x-amz-checksum-crc32': 'AAAAAQ==' };
    expect(await outcome(plain.put('/secrets/plan', randomBytes(6 << 20), wrong))).toBe('400 BadDigest');
    expect(await attempt(writer.sdk.putBucketPolicy({ Bucket: 'secrets', Policy: '{}' }))).toBe('AccessDenied');
    expect(await outcome(plain.delete('/secrets/plan?uploadId='))).toBe('400 InvalidArgument');
    expect(await outcome(plain.delete('/secrets/plan?uploadId=2~none'))).toBe('404 NoSuchUpload');
    expect(await outcome(plain.post('/secrets/plan?uploads', '', { 'x-http-method-override': 'DELETE' }))).toBe('200');
    expect(String(await atCeph('secrets', 'plan'))).toBe('the plan');
    plain.close();
  });
});
