import { once } from 'node:events';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { MAX_CONFIG_BYTES } from '../../../src/api/apply.js';
import { outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';

const ORDINARY = 4096;
const server = sharedServer({ maxBodyBytes: ORDINARY });

const SMALL = JSON.stringify({ config: {}, dryRun: true });
const LARGE = SMALL.padEnd(500_000);
const CHECKS = JSON.stringify({ checks: [{ self: true, volume: 'any', permission: 'read' }] }).padEnd(500_000);
const WHOLE = `content-length: ${MAX_CONFIG_BYTES}\r\n\r\n`;
const CHUNKED = `transfer-encoding: chunked\r\n\r\n${MAX_CONFIG_BYTES.toString(16)}\r\n`;

/** Someone whose connection has authenticated. */
async function manager() {
  const caller = await server.identity(unique('manager'), { kind: 'service', role: 'identity_manager' });
  await caller.ok.get('/v1/whoami');
  return caller;
}

/** Begins four applies of the largest size, each behind a call that authenticates its connection, and finishes none. */
async function fillShareOf({ url, cert, key, authorization }, framing = WHOLE) {
  const head = (line) =>
    `${line} HTTP/1.1\r\nhost: localhost\r\n${authorization ? `authorization: ${authorization}\r\n` : ''}`;
  const begin = async () => {
    const socket = connect({ host: 'localhost', port: Number(new URL(url).port), ca: server.ca, cert, key });
    onTestFinished(() => void socket.destroy());
    socket.write(`${head('GET /v1/whoami')}\r\n${head('POST /v1/apply')}content-type: application/json\r\n${framing}`);
    await once(socket, 'data');
    socket.write(' '.repeat(2 * ORDINARY));
    return socket;
  };
  return Promise.all([begin(), begin(), begin(), begin()]);
}

async function largeApplyBy(caller) {
  await caller.ok.get('/v1/whoami');
  return caller.post('/v1/apply', LARGE);
}

const eventuallyGets = (caller, expected) =>
  expect.poll(() => outcome(largeApplyBy(caller)), { timeout: 10_000 }).toBe(expected);

test.each([
  ['of a stated length', WHOLE],
  ['in chunks', CHUNKED],
])('an identity with too many large bodies %s under way is refused until one has gone', async (_, framing) => {
  const sender = await manager();
  const [first] = await fillShareOf(sender, framing);
  await eventuallyGets(sender, '429 BUSY');
  const { headers, body } = await largeApplyBy(sender);
  expect(headers['retry-after']).toBe('1');
  expect(body.detail).toMatch(/send this one when one has been answered/);
  first.destroy();
  await eventuallyGets(sender, '200');
});

test('its ordinary requests go on meanwhile, and so do the large ones of others', async () => {
  const sender = await manager();
  await fillShareOf(sender);
  await eventuallyGets(sender, '429 BUSY');
  expect(await outcome(sender.post('/v1/apply', SMALL))).toBe('200');
  expect(await outcome(largeApplyBy(await manager()))).toBe('200');
});

test('the bound holds across routes, listeners and kinds of credential', async () => {
  const sender = await manager();
  const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', { role: sender.name });
  await fillShareOf({ url: server.urls.public, authorization: `Bearer ${sessionToken}` });
  await eventuallyGets(sender, '429 BUSY');
  await sender.ok.get('/v1/whoami');
  expect(await outcome(sender.post('/v1/access/check-batch', CHECKS))).toBe('429 BUSY');
});

test('an answered request frees its share, and many of a moderate size pass at once', async () => {
  const sender = await manager();
  for (let sent = 0; sent < 5; sent++) {
    expect(await outcome(sender.post('/v1/apply', SMALL.padEnd(MAX_CONFIG_BYTES)))).toBe('200');
  }
  const inParallel = (call) => Promise.all(Array.from({ length: 12 }, () => outcome(call())));
  await inParallel(() => sender.get('/v1/whoami'));
  expect(await inParallel(() => sender.post('/v1/access/check-batch', CHECKS))).toEqual(Array(12).fill('200'));
});
