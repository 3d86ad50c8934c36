import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { grant } from '../../support/storage-service.js';
import { ALL, closeOf, eventually, flood, sha256, standstill, startBackend, useWorld } from '../harness.js';
import {
  CMD,
  commandReply,
  go,
  join,
  OPT,
  option,
  optionReplies,
  read,
  request,
  serveDisks,
  setMeta,
  text,
  u32,
} from './wire.js';

const world = useWorld(['disk-1', 'disk-2', 'lost']);
const disks = { first: randomBytes(4 << 20), second: randomBytes(4096), hidden: randomBytes(4096) };
const seen = [];
let backend;
let gateway;

beforeAll(async () => {
  backend = world.keep(await startBackend((socket) => serveDisks(socket, disks, seen).catch(() => socket.destroy())));
  const uri = (name) => `nbd://${backend.address}/${name}`;
  const volumes = { 'disk-1': uri('first'), 'disk-2': uri('second'), lost: uri('absent') };
  gateway = await world.gateway({ protocol: 'nbd', volumes });
});
beforeEach(() => void seen.splice(0));
afterEach(() => world.setReadOnly(false));

const ask = (stream, bytes) => {
  stream.write(bytes);
  return optionReplies(stream);
};
const answer = async (stream, bytes) => (await ask(stream, bytes)).at(-1).type;

async function greeted(flags = 3) {
  const socket = connect(gateway.port, '127.0.0.1').on('error', () => {});
  expect(String(await read(socket, 16))).toBe('NBDMAGICIHAVEOPT');
  await read(socket, 2);
  socket.write(u32(flags));
  return socket;
}

async function secured(user, flags) {
  const socket = await greeted(flags);
  expect(await answer(socket, option(OPT.STARTTLS))).toBe('ACK');
  return world.dial(gateway.port, user, { socket });
}

/** A client in the transmission phase, with the export's `flags` and a way to `run` one command. */
async function attached(user, { volume = 'disk-1', structured = false } = {}) {
  const stream = await secured(user);
  if (structured) expect(await answer(stream, option(OPT.STRUCTURED))).toBe('ACK');
  const replies = await ask(stream, go(volume));
  expect(replies.map(({ type }) => type)).toEqual(['INFO', 'ACK']);
  const run = (command, fields = {}) => {
    stream.write(request(command, fields));
    return commandReply(stream, command === CMD.READ ? fields.length : 0);
  };
  return { stream, run, flags: replies[0].data.readUInt16BE(10) };
}

const commandsSeen = () => seen.filter((each) => 'command' in each).map(({ command }) => command);

it('in synchronous mode carries no request once the lease is over, even before a timer has said so', async () => {
  const usual = gateway;
  onTestFinished(() => {
    gateway = usual;
  });
  gateway = await world.gateway(
    { protocol: 'nbd', volumes: { 'disk-1': `nbd://${backend.address}/first` } },
    { mode: 'synchronous' },
  );
  const user = await world.user();
  await grant(world.server, user.name, 'disk-1', ALL);
  await eventually(async () => (await world.server.admin.ok.get('/v1/status')).guards[0].revision).toBe(
    world.server.core.replica.position.revision,
  );
  const { stream, run } = await attached(user);
  expect((await run(CMD.READ, { length: 8 })).error).toBe(0);

  // The clock jumps just as the request arrives.
  const real = performance.now.bind(performance);
  await new Promise((sent) => stream.write(request(CMD.WRITE, { data: 'too late' }), sent));
  const later = vi.spyOn(performance, 'now').mockImplementation(() => real() + 60_000);
  await Promise.all([closeOf(stream.resume()), closeOf(backend.sockets.at(-1))]).finally(() => later.mockRestore());
  expect(commandsSeen()).toEqual([CMD.READ]);
  await gateway.stop();
});

describe('before TLS', () => {
  it('answers every option with a demand for TLS, and remembers none', async () => {
    const socket = await greeted();
    for (const bytes of [go('disk-1'), go('disk-1', OPT.INFO), option(OPT.LIST), option(OPT.STRUCTURED), option(99)]) {
      expect(await answer(socket, bytes)).toBe('TLS_REQD');
    }
    expect(await answer(socket, option(OPT.STARTTLS, 'x'))).toBe('INVALID');
    expect(seen).toEqual([]);
    expect(await answer(socket, option(OPT.STARTTLS))).toBe('ACK');
    const stream = await world.dial(gateway.port, await world.user({ 'disk-1': ALL }), { socket });
    expect(await answer(stream, option(OPT.STARTTLS))).toBe('INVALID');
    expect(await answer(stream, setMeta('disk-1')), 'structured replies were not agreed').toBe('INVALID');
    stream.destroy();
  });

  it.each([
    ['plain text after STARTTLS', 3, join(option(OPT.STARTTLS), go('disk-1'))],
    ['EXPORT_NAME', 3, option(OPT.EXPORT_NAME, 'disk-1')],
    ['an option that is too long', 3, join('IHAVEOPT', u32(OPT.GO), u32(0xffffffff))],
    ['a client without fixed newstyle', 0, option(OPT.STARTTLS)],
    ['unknown client flags', 7, option(OPT.STARTTLS)],
  ])('hangs up on %s', async (_, flags, bytes) => {
    await expect(ask(await greeted(flags), bytes)).rejects.toThrow(/ended/);
    expect(seen).toEqual([]);
  });

  it('takes no client without a certificate', async () => {
    await expect(secured({}).then((stream) => ask(stream, go('disk-1')))).rejects.toThrow();
    expect(seen).toEqual([]);
  });
});

describe('choosing an export', () => {
  it('asks no backend for someone who may not read, whatever the option', async () => {
    const stream = await secured(await world.user({ 'disk-1': ['write', 'delete'], 'disk-2': ALL }));
    const before = backend.sockets.length;
    await ask(stream, option(OPT.STRUCTURED));
    for (const bytes of [go('disk-1'), go('disk-1', OPT.INFO), setMeta('disk-1')]) {
      const [{ type, data }] = await ask(stream, bytes);
      expect({ type, message: String(data) }).toEqual({ type: 'POLICY', message: expect.stringMatching(/^NO_GRANT/) });
    }
    for (const name of ['', 'hidden', 'first', 'DISK-2', 'disk-2\0', '/disk-2', '__proto__']) {
      expect(await answer(stream, go(name)), name).toBe('UNKNOWN');
    }
    await expect(ask(stream, option(OPT.EXPORT_NAME, 'disk-1'))).rejects.toThrow(/ended/);
    expect(backend.sockets.length).toBe(before);
  });

  it('lists only the volumes that the client can reach', async () => {
    const stream = await secured(await world.user({ 'disk-2': ['read'] }));
    const listed = (await ask(stream, option(OPT.LIST))).filter(({ type }) => type === 'SERVER');
    expect(listed.map(({ data }) => data)).toEqual([text('disk-2')]);
    expect(await answer(stream, option(OPT.ABORT))).toBe('ACK');
    await closeOf(stream.resume());
  });

  it('decides at GO, whatever was allowed a moment before or for another volume', async () => {
    const user = await world.user({ 'disk-1': ALL, 'disk-2': ['read'] });
    const stream = await secured(user);
    expect(await answer(stream, go('disk-1', OPT.INFO))).toBe('ACK');
    await world.losses['a lost grant'](user, 'disk-1');
    expect(await answer(stream, go('disk-1'))).toBe('POLICY');
    expect(await answer(stream, go('disk-2'))).toBe('ACK');
    stream.write(join(request(CMD.WRITE, { data: 'x' }), request(CMD.READ, { cookie: 2, length: 4096 })));
    expect((await commandReply(stream)).error).toBe(1);
    expect((await commandReply(stream, 4096)).data).toEqual(disks.second);
    stream.destroy();
  });

  it.each([
    [1, 134],
    [3, 10],
  ])('serves EXPORT_NAME to a client with the flags %i', async (flags, length) => {
    const stream = await secured(await world.user({ 'disk-2': ['read'] }), flags);
    stream.write(join(option(OPT.EXPORT_NAME, 'disk-2'), request(CMD.READ, { length: 16 })));
    const described = await read(stream, length);
    expect(described.readBigUInt64BE()).toBe(4096n);
    expect(described.readUInt16BE(8) & 2, 'read-only').toBe(2);
    expect((await commandReply(stream, 16)).data).toEqual(disks.second.subarray(0, 16));
    stream.destroy();
  });

  it("keeps a backend's own words from the client", async () => {
    const stream = await secured(await world.user({ lost: ALL }));
    const [{ type, data }] = await ask(stream, go('lost'));
    expect(type).toBe('UNKNOWN');
    expect(String(data)).not.toMatch(/hidden|absent/);
    expect(gateway.logged.at(-1).msg).toMatch(/refuses the volume lost: only first/);
    stream.destroy();
  });
});

describe.each([false, true])('transmission, with structured replies %s', (structured) => {
  it('lets a writer write and read, and end cleanly', async () => {
    const user = await world.user({ 'disk-1': ['read', 'write'] });
    const { stream, run, flags } = await attached(user, { structured });
    expect(flags, 'all but RESIZE and BLOCK_STATUS_PAYLOAD').toBe(0b1101_1111_1101);
    const data = randomBytes(1 << 20);
    expect((await run(CMD.WRITE, { offset: 512, data })).error).toBe(0);
    const reply = await run(CMD.READ, { offset: 512, length: data.length, cookie: 7 });
    expect({ ...reply, data: sha256(reply.data) }).toEqual({ structured, cookie: 7, error: 0, data: sha256(data) });
    expect(await run(CMD.READ, { offset: 1 << 30, length: 512 })).toMatchObject({ structured, error: 22 });
    stream.write(request(CMD.DISC));
    await closeOf(stream.resume());
    await eventually(() => gateway.accessOf(user)).toMatchObject({ volume: 'disk-1', operation: 'read-write' });
    expect(gateway.accessOf(user).cut).toBeUndefined();
  });

  it("refuses a reader's writes itself, between the replies to its reads", async () => {
    const { stream, run, flags } = await attached(await world.user({ 'disk-1': ['read', 'delete'] }), { structured });
    expect(flags, 'READ_ONLY, and no TRIM, WRITE_ZEROES or FAST_ZERO').toBe(0b0101_1001_1111);
    const before = sha256(disks.first);
    // Were the refused payload taken for requests, this would be one.
    const data = join(request(CMD.READ, { cookie: 99, length: 8 }), randomBytes(300_000));
    stream.write(request(CMD.READ, { cookie: 1, length: disks.first.length }));
    stream.write(join(...[CMD.TRIM, CMD.ZERO].map((command) => request(command, { cookie: command, length: 512 }))));
    stream.write(request(CMD.WRITE, { cookie: 2, data }));
    const outcomes = {};
    for (let count = 0; count < 4; count++) {
      const reply = await commandReply(stream, disks.first.length);
      outcomes[reply.cookie] = reply.error || sha256(reply.data);
    }
    expect(outcomes).toEqual({ 1: before, 2: 1, [CMD.TRIM]: 1, [CMD.ZERO]: 1 });
    expect((await run(CMD.RESIZE)).error).toBe(22);
    expect((await run(CMD.READ, { flags: 1 << 5, length: 28 })).error).toBe(22);
    expect((await run(CMD.FLUSH)).error).toBe(0);
    expect(commandsSeen()).toEqual([CMD.READ, CMD.FLUSH]);
    expect(sha256(disks.first)).toBe(before);
    stream.destroy();
  });
});

describe('an attached client', () => {
  it.each(Object.keys(world.losses))('is cut on %s', async (loss) => {
    const user = await world.user({ 'disk-1': ALL });
    const { stream } = await attached(user);
    const reason = await world.losses[loss](user, 'disk-1');
    await Promise.all([closeOf(stream.resume()), closeOf(backend.sockets.at(-1))]);
    await eventually(() => gateway.accessOf(user)?.cut).toBe(reason);
  });

  it('gets a read-only export in read-only mode', async () => {
    const user = await world.user({ 'disk-1': ALL });
    await world.setReadOnly(true);
    const { stream, run } = await attached(user);
    expect((await run(CMD.WRITE, { data: 'x' })).error).toBe(1);
    stream.destroy();
  });

  it.each([
    ['an extended header', join(u32(0x21e41c71), Buffer.alloc(28))],
    ['a cookie that is in use', join(request(CMD.READ, { length: 8 }), request(CMD.FLUSH))],
    ['a request after DISC', join(request(CMD.DISC), request(CMD.FLUSH))],
  ])('is disconnected for %s', async (_, bytes) => {
    const user = await world.user({ 'disk-1': ['read'] });
    const { stream } = await attached(user);
    stream.write(bytes);
    await closeOf(stream.resume());
    await eventually(() => gateway.accessOf(user)?.cut).toBe('PROTOCOL_ERROR');
    expect(commandsSeen()).not.toContain(CMD.FLUSH);
  });

  it('cannot pile up refusals by never reading them', async () => {
    const { stream } = await attached(await world.user({ 'disk-1': ['read'] }), { structured: true });
    const trims = Buffer.concat(Array(2048).fill(request(CMD.TRIM)));
    expect(await standstill(flood(stream, trims))).toBeLessThan(100 << 20);
    stream.destroy();
  });
});
