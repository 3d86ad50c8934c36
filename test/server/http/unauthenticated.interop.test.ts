import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { freePorts } from '../../support/ports.js';
import { eventually, gated, MIB, open, opened, upload } from './gated-server.js';

// Only Linux has all of 127.0.0.0/8 on its loopback.
describe.runIf(process.platform === 'linux')('from several addresses', () => {
  const from = (localAddress, port, more = {}) =>
    opened(connect({ localAddress, host: '127.0.0.1', port, ...more }), 'connect');

  test('a network that holds too much makes room before the others, however old they are', async () => {
    const { port } = await gated(MIB, (request) => request.resume());
    const others = await Promise.all([2, 3, 4].map((last) => from(`127.0.0.${last}`, port)));
    const hog = await open(port);
    hog.write(upload(2 * MIB));
    await eventually(() => expect(hog.destroyed).toBe(true));
    expect(others.filter(({ destroyed }) => destroyed)).toEqual([]);
  });

  test('when no network holds much, the oldest goes and a newcomer stays', async () => {
    const { port } = await gated(MIB, (request) => request.resume());
    const idle = [];
    while (idle.length < 16) idle.push(await from(`127.0.0.${idle.length + 2}`, port));
    const newcomer = await open(port);
    newcomer.write(upload(1000));
    await eventually(() => expect(idle.map(({ destroyed }) => destroyed)).toEqual(idle.map((_, at) => at < 2)));
    expect(newcomer.destroyed).toBe(false);
  });

  test('two connections from one port have an account each', async () => {
    const one = await gated(MIB, (request) => request.resume());
    const two = await gated(MIB, undefined, '127.0.0.2', one.gate);
    const localPort = (await freePorts()).httpPort;
    const accepted = once(one.server, 'connection');
    const first = await from('127.0.0.9', one.port, { localPort });
    const second = await from('127.0.0.9', two.port, { host: '127.0.0.2', localPort });
    second.write(upload(0));
    await eventually(() => expect(two.emitted).toBe(1));
    const [atServer] = await accepted;
    first.destroy();
    await eventually(() => expect(atServer.closed).toBe(true));
    second.write(' '.repeat(2 * MIB));
    await eventually(() => expect(second.destroyed).toBe(true));
  });
});
