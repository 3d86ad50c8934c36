// NBD as the tests speak it, written from the specification and sharing no numbers with the gateway.
import { readExactly as read } from '../../../src/gateway/nbd/options.js';

export { read };

export const OPT = { EXPORT_NAME: 1, ABORT: 2, LIST: 3, STARTTLS: 5, INFO: 6, GO: 7, STRUCTURED: 8, SET_META: 10 };
export const CMD = { READ: 0, WRITE: 1, DISC: 2, FLUSH: 3, TRIM: 4, ZERO: 6, STATUS: 7, RESIZE: 8 };
const REPLIES = { 1: 'ACK', 2: 'SERVER', 3: 'INFO', 4: 'META' };
const ERRORS = { 1: 'UNSUP', 2: 'POLICY', 3: 'INVALID', 5: 'TLS_REQD', 6: 'UNKNOWN' };

const hex = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
export const [u16, u32, u64] = [2, 4, 8].map((bytes) => (value) => hex(value, bytes));
export const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const text = (value) => join(u32(Buffer.byteLength(value)), value);

export const option = (type, data = '') => join('IHAVEOPT', u32(type), text(data));
export const go = (name, type = OPT.GO) => option(type, join(text(name), u16(0)));
export const setMeta = (name) => option(OPT.SET_META, join(text(name), u32(1), text('base:allocation')));

export function request(command, { cookie = 1, offset = 0, length = 0, flags = 0, data = '' } = {}) {
  return join(u32(0x25609513), u16(flags), u16(command), u64(cookie), u64(offset), u32(data.length || length), data);
}

/** The replies to one option, up to its ACK or error, as `{type, data}`. */
export async function optionReplies(stream) {
  const replies = [];
  for (;;) {
    const head = await read(stream, 20);
    const [code, data] = [head.readUInt32BE(12), await read(stream, head.readUInt32BE(16))];
    replies.push({ type: REPLIES[code] ?? ERRORS[code - 0x80000000], data });
    if (code === 1 || code > 0x80000000) return replies;
  }
}

/** One reply or chunk. `length` is that of the data which a simple reply has if it succeeds. */
export async function commandReply(stream, length = 0) {
  const head = await read(stream, 16);
  const cookie = Number(head.readBigUInt64BE(8));
  if (head.readUInt32BE() === 0x67446698) {
    const error = head.readUInt32BE(4);
    return { structured: false, cookie, error, data: await read(stream, error ? 0 : length) };
  }
  const payload = await read(stream, (await read(stream, 4)).readUInt32BE());
  const failed = head.readUInt16BE(6) > 0x8000;
  return { structured: true, cookie, error: failed ? payload.readUInt32BE() : 0, data: payload.subarray(8) };
}

/** Every flag up to NBD_FLAG_BLOCK_STATUS_PAYLOAD, but for READ_ONLY. */
export const ALL_FLAGS = 0b1_1111_1111_1101;

/**
 * An NBD server with simple replies alone, and a disk for each export. It tells `seen` of each option and command. It
 * does what it is told by anyone, so that only the gateway can have refused a write.
 */
export async function serveDisks(stream, disks, seen) {
  stream.write(join('NBDMAGICIHAVEOPT', u16(1)));
  await read(stream, 4);
  let disk;
  while (!disk) {
    const head = await read(stream, 16);
    const [type, data] = [head.readUInt32BE(8), await read(stream, head.readUInt32BE(12))];
    const name = data.length >= 4 ? data.toString('utf8', 4, 4 + data.readUInt32BE()) : undefined;
    seen.push({ option: type, name });
    const reply = (code, body = '') => stream.write(join(u64(0x3e889045565a9), u32(type), u32(code), text(body)));
    if (type === OPT.ABORT) return stream.end();
    if (type !== OPT.GO && type !== OPT.INFO) reply(0x80000001);
    else if (!disks[name]) reply(0x80000006, `only ${Object.keys(disks)}`);
    else {
      reply(3, join(u16(0), u64(disks[name].length), u16(ALL_FLAGS)));
      reply(3, join(u16(1), name));
      reply(1);
      if (type === OPT.GO) disk = disks[name];
    }
  }
  for (;;) {
    const head = await read(stream, 28);
    const [command, offset, length] = [head.readUInt16BE(6), Number(head.readBigUInt64BE(16)), head.readUInt32BE(24)];
    seen.push({ command });
    if (command === CMD.DISC) return stream.end();
    const fits = offset + length <= disk.length;
    if (command === CMD.WRITE) (await read(stream, length)).copy(disk, offset);
    if (fits && (command === CMD.TRIM || command === CMD.ZERO)) disk.fill(0, offset, offset + length);
    const data = command === CMD.READ && fits ? disk.subarray(offset, offset + length) : '';
    const reply = join(u32(0x67446698), u32(fits ? 0 : 22), head.subarray(8, 16), data);
    await new Promise((resolve) => stream.write(reply, resolve));
  }
}
