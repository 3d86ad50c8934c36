// Just enough of both ends of NBD to read and write a block.
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';

const [STARTTLS, GO] = [5, 7];
const [ACK, INFO] = [1, 3];
const [READ, WRITE] = [0, 1];

const number = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
const counted = (data) => [number(data.length, 4), data];
const send = (socket, ...parts) => socket.write(Buffer.concat(parts.flat().map((part) => Buffer.from(part))));

async function take(socket, length) {
  let bytes = Buffer.alloc(0);
  if (length === 0) return bytes;
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length < length) continue;
    socket.unshift(bytes.subarray(length));
    return bytes.subarray(0, length);
  }
  throw new Error('the connection has ended');
}

export async function serveDisk(socket, disk) {
  send(socket, 'NBDMAGICIHAVEOPT', number(1, 2));
  await take(socket, 4);
  for (let option; option !== GO; ) {
    const head = await take(socket, 16);
    option = head.readUInt32BE(8);
    await take(socket, head.readUInt32BE(12));
    const reply = (type, ...data) =>
      send(socket, number(0x3e889045565a9, 8), number(option, 4), number(type, 4), counted(Buffer.concat(data)));
    if (option === GO) reply(INFO, number(0, 2), number(disk.length, 8), number(1, 2));
    reply(option === GO ? ACK : 0x80000001);
  }
  for (;;) {
    const head = await take(socket, 28);
    const [command, offset, length] = [head.readUInt16BE(6), head.readUInt32BE(20), head.readUInt32BE(24)];
    if (command === WRITE) (await take(socket, length)).copy(disk, offset);
    const data = command === READ ? disk.subarray(offset, offset + length) : '';
    send(socket, number(0x67446698, 4), number(0, 4), head.subarray(8, 16), data);
  }
}

async function ask(socket, option, ...data) {
  send(socket, 'IHAVEOPT', number(option, 4), counted(Buffer.concat(data)));
  for (let type; type !== ACK; ) {
    const head = await take(socket, 20);
    const message = await take(socket, head.readUInt32BE(16));
    type = head.readUInt32BE(12);
    if (type > 0x80000000) throw new Error(String(message));
  }
}

/** Connects as qemu does: STARTTLS with a client certificate, and then the export by its name. */
export async function attach(port, volume, tls) {
  const plain = connect(port, '127.0.0.1');
  await take(plain, 18);
  send(plain, number(3, 4));
  await ask(plain, STARTTLS);
  const socket = connectTls({ socket: plain, ...tls });
  await once(socket, 'secureConnect');
  await ask(socket, GO, ...counted(Buffer.from(volume)), number(0, 2));
  const run = async (command, length, data = '') => {
    send(socket, number(0x25609513, 4), number(command, 4), number(0, 8), number(0, 8), number(length, 4), data);
    const errno = (await take(socket, 16)).readUInt32BE(4);
    if (errno !== 0) throw new Error(errno === 1 ? 'EPERM' : `error ${errno}`);
  };
  return {
    socket,
    write: (text) => run(WRITE, text.length, text),
    read: (length) => run(READ, length).then(() => take(socket, length)),
  };
}
