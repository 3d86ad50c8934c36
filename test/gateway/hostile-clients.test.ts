import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { DeleteObjectCommand, GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { describe, expect, it } from 'vitest';
import { Outlet, pump } from '../../src/gateway/core/relay.js';
import { attach } from '../support/keys.js';
import { ALL, closeOf, eventually, flood, standstill } from './harness.js';
import { useS3 } from './s3/harness.js';

const s3 = useS3();
const { world } = s3;

describe('a source that sends one byte at a time', () => {
  it('is paused long before its pieces fill the memory, and loses none', async () => {
    const PIECES = 20_000;
    let [taken, written, release] = [0, 0, undefined];
    const stalled = new Promise((resolve) => {
      release = resolve;
    });
    const source = Readable.from(Array.from({ length: PIECES }, () => Buffer.from('x')));
    const sink = new Writable({
      write(chunk, _encoding, done) {
        written += chunk.length;
        void stalled.then(done);
      },
    });
    const outlet = Outlet.between(source, sink);
    pump(source, outlet, (chunk) => {
      taken++;
      outlet.write(chunk);
    });
    expect(await standstill(() => taken)).toBeLessThan(5000);
    release();
    await finished(sink);
    expect(written).toBe(PIECES);
  });
});

describe('a request behind one that closes the connection', () => {
  it.each([GetObjectCommand, DeleteObjectCommand])('is logged, and holds nothing open (%#)', async (Command) => {
    const user = await s3.user({ photos: ALL });
    const url = new URL(await getSignedUrl(user.sdk, new Command({ Bucket: 'photos', Key: 'cat' })));
    s3.store.serve = (_request, response) => flood(response.writeHead(200));
    const socket = await world.dial(s3.gateway.port);
    const method = Command === GetObjectCommand ? 'GET' : 'DELETE';
    // Node answers a request without a Host by itself.
    const hostless = 'GET / HTTP/1.1\r\n\r\n';
    socket.resume().write(`${hostless}${method} ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\n\r\n`);
    await closeOf(socket);
    await eventually(() => s3.gateway.accessOf(user)?.key).toBe('cat');
    await Promise.all(s3.store.requests.map((request) => closeOf(request.socket)));
  });
});

describe('a request for a volume that the gateway may not ask about', () => {
  it('is refused alone, and not with the checks that were sent beside it', async () => {
    const user = await world.user({ photos: ALL, unmade: ALL });
    const denial = { Effect: 'Deny', Action: 'authz:Check', Resource: 'volume:pool/unmade' };
    await attach(world.server, 'gateway', { Statement: [denial] });
    const { port } = await world.gateway(s3.listener(), { mode: 'strict' });
    const sockets = await Promise.all(Array.from({ length: 8 }, () => world.dial(port, user)));
    const statusOf = (socket, bucket) =>
      new Promise((resolve) => {
        socket.once('data', (bytes) => resolve(String(bytes).split(' ')[1]));
        socket.write(`HEAD /${bucket} HTTP/1.1\r\nHost: store\r\n\r\n`);
      });
    const [denied, ...others] = await Promise.all(
      sockets.map((socket, at) => statusOf(socket, at === 0 ? 'unmade' : 'photos')),
    );
    expect(denied).toBe('503');
    expect(others).toEqual(Array(7).fill('200'));
  });
});
