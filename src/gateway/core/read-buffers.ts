import type { IncomingMessage } from 'node:http';
import type { OnReadOpts } from 'node:net';

const BUFFER_BYTES = 256 * 1024;
/** A shorter read is copied, so that it does not tie up a whole buffer. */
const SHORTEST_LOAN = 64 * 1024;
const MOST_SPARE = 3;

const readBuffers = new WeakSet<ArrayBufferLike>();
const loans = new WeakMap<Buffer, () => void>();

/** If the chunk is on loan, the function to call once nothing refers to its bytes any more. It is given out once. */
export function returnOf(chunk: Buffer): (() => void) | undefined {
  const giveBack = loans.get(chunk);
  loans.delete(chunk);
  return giveBack;
}

/**
 * Node's HTTP parser copies a body out of what the socket has read, so each loan can be returned at once. That is not
 * promised, so this first waits to see such a copy.
 */
export function returnLoansUnder(reply: IncomingMessage): void {
  const { socket } = reply;
  const giveBack = (chunk: Buffer) => returnOf(chunk)?.();
  const inspect = (body: Buffer) => {
    const isCopyOfLoan = body.length >= SHORTEST_LOAN && !readBuffers.has(body.buffer);
    if (!isCopyOfLoan) return;
    reply.off('data', inspect);
    socket.on('data', giveBack);
  };
  reply.on('data', inspect).once('close', () => socket.off('data', giveBack));
}

/**
 * Has one socket read in large pieces, into buffers that are used again and so stay in the processor's cache. Left to
 * itself, Node allocates for every 64 KiB. No buffer ever passes to another connection.
 */
export function reusedBuffers(push: (chunk: Buffer) => boolean): OnReadOpts {
  const spare: Uint8Array[] = [];
  return {
    buffer: () => spare.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES),
    callback(length, buffer) {
      const chunk = Buffer.from(buffer.buffer, buffer.byteOffset, length);
      const giveBack = () => {
        if (spare.length < MOST_SPARE) spare.push(buffer);
      };
      if (length < SHORTEST_LOAN) {
        giveBack();
        return push(Buffer.from(chunk));
      }
      readBuffers.add(buffer.buffer);
      loans.set(chunk, giveBack);
      return push(chunk);
    },
  };
}
