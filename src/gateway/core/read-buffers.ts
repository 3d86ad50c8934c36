import type { OnReadOpts } from 'node:net';

const BUFFER_BYTES = 256 * 1024;
/** A shorter read is copied, so that it does not tie up a whole buffer. */
const SHORTEST_LOAN = 64 * 1024;
const MOST_SPARE = 3;

const loans = new WeakMap<Buffer, () => void>();

/** If the chunk is on loan, the function to call once nothing refers to its bytes any more. Calling it is optional. */
export const returnOf = (chunk: Buffer): (() => void) | undefined => loans.get(chunk);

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
      loans.set(chunk, giveBack);
      return push(chunk);
    },
  };
}
