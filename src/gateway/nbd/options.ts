import type { Duplex } from 'node:stream';
import { counted, LONGEST_OPTION, NbdError, NOTHING, OPTION_MAGIC, OPTION_REPLY_MAGIC, uint32 } from './protocol.js';

// The frames of the handshake, in which one side waits for the other.

export interface Frame {
  /** Of the option, or of the reply. */
  readonly type: number;
  readonly data: Buffer;
}

/** Leaves in the stream whatever follows. */
export function readExactly(stream: Duplex, length: number): Promise<Buffer> {
  if (length === 0) return Promise.resolve(NOTHING);
  return new Promise((resolve, reject) => {
    const attempt = () => {
      const bytes: Buffer | null = stream.destroyed ? null : stream.read(length);
      if (!bytes && !stream.destroyed && !stream.readableEnded) return;
      stream.off('readable', attempt).off('end', attempt).off('close', attempt);
      if (bytes?.length === length) resolve(bytes);
      else reject(new NbdError('the connection ended during the handshake'));
    };
    stream.on('readable', attempt).on('end', attempt).on('close', attempt);
    attempt();
  });
}

/** Waits until the bytes are on their way, so that a peer which does not read cannot make replies pile up. */
export function send(stream: Duplex, ...parts: Buffer[]): Promise<void> {
  return new Promise((resolve) => stream.write(Buffer.concat(parts), () => resolve()));
}

/** Both kinds of frame end their head with a type and a length. */
async function readFrame(stream: Duplex, start: Buffer, what: string): Promise<Frame> {
  const head = await readExactly(stream, start.length + 8);
  if (!head.subarray(0, start.length).equals(start)) throw new NbdError(`this is not an NBD ${what}`);
  const length = head.readUInt32BE(start.length + 4);
  if (length > LONGEST_OPTION) throw new NbdError(`an NBD ${what} of ${length} bytes is too long`);
  return { type: head.readUInt32BE(start.length), data: await readExactly(stream, length) };
}

const replyStart = (option: number) => Buffer.concat([OPTION_REPLY_MAGIC, uint32(option)]);

export const readOption = (stream: Duplex): Promise<Frame> => readFrame(stream, OPTION_MAGIC, 'option');

export const readReply = (stream: Duplex, option: number): Promise<Frame> =>
  readFrame(stream, replyStart(option), 'reply');

export const optionBytes = (type: number, data: Buffer = NOTHING): Buffer =>
  Buffer.concat([OPTION_MAGIC, uint32(type), counted(data)]);

export const replyBytes = (option: number, { type, data }: Frame): Buffer =>
  Buffer.concat([replyStart(option), uint32(type), counted(data)]);

/** An error's data is a message for the user. */
export const reply = (type: number, message = ''): Frame => ({ type, data: Buffer.from(message) });
