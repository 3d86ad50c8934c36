import { Agent } from 'node:https';
import { S3Client } from '@aws-sdk/client-s3';
import { afterEach, beforeAll } from 'vitest';
import { awsConfig, newAccessKey } from '../../support/keys.js';
import { caller } from '../../support/server.js';
import { HOST, useWorld } from '../harness.js';
import { STORE_KEY, startStore } from './store.js';

export const ODD_KEYS = [
  'a b+c',
  'año/日本語 😀',
  'a//b/',
  '/lead',
  'a/../b',
  './x',
  '%41%2F',
  "?&=#;*'()<>",
  'a\\b',
  'l1\r\nl2\t',
  '..x',
];

/** A reply in brief: `200`, or `403 AccessDenied`. */
export async function outcome(reply) {
  const { status, bytes } = await reply;
  return [status, /<Code>(\w+)<\/Code>/.exec(bytes)?.[1]].filter(Boolean).join(' ');
}

/** `ok`, or the name of the SDK's error. */
export const attempt = (call) =>
  call.then(
    (result) => {
      result.Body?.resume();
      return 'ok';
    },
    (error) => error.name,
  );

/** A gateway before the mock store. The store has `foreign`, which is no volume, and lacks the volume `unmade`. */
export function useS3() {
  const world = useWorld(['photos', 'secrets', 'unmade']);
  const s3 = {
    world,
    listener: (backend = {}) => ({
      protocol: 's3',
      domains: [HOST],
      backend: {
        url: s3.store.url,
        region: 'default',
        accessKeyId: STORE_KEY.accessKeyId,
        secretAccessKeyFile: world.file('s3.secret', STORE_KEY.secret),
        ...backend,
      },
    }),
    /** An identity with a `key`, an `sdk` that signs with it, and plain requests that show its certificate. */
    async user(permissions, { port } = s3.gateway) {
      const user = await world.user(permissions);
      const accessKey = await newAccessKey(world.server, user.name);
      return { ...user, ...s3.caller(user, port), accessKey, sdk: s3.sdk(accessKey, { port }) };
    },
    caller(user = {}, port = s3.gateway.port) {
      const made = caller(`https://127.0.0.1:${port}`, {
        ...world.tls(user),
        headers: { 'content-type': 'text/plain' },
      });
      world.keep({ stop: made.close });
      return made;
    },
    sdk(credentials, { port = s3.gateway.port, tls = {}, ...more } = {}) {
      const lookup = (_name, _options, found) => found(null, '127.0.0.1', 4);
      const httpsAgent = new Agent({ ...world.tls(), lookup, family: 4, keepAlive: true, ...tls });
      world.keep({ stop: () => httpsAgent.destroy() });
      const endpoint = `https://${HOST}:${port}`;
      return new S3Client({
        ...awsConfig(credentials),
        endpoint,
        forcePathStyle: true,
        requestHandler: { httpsAgent },
        ...more,
      });
    },
  };
  beforeAll(async () => {
    s3.store = world.keep(await startStore(['photos', 'secrets', 'foreign']));
    s3.gateway = await world.gateway(s3.listener());
  });
  afterEach(async () => {
    s3.store.serve = undefined;
    s3.store.requests.length = 0;
    await world.setReadOnly(false);
  });
  return s3;
}
