import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { returnOf } from './read-buffers.js';
import { closed } from './sockets.js';

/** TLS gives 16 KiB at a time, and a system call for each would cost as much as decrypting it. */
const BATCH_BYTES = 256 * 1024;
/** How much may wait for a slow reader before the source is paused. */
const MOST_WAITING_BYTES = 512 * 1024;
/** About what it takes to keep a piece, however short. A client chooses how finely its data is cut. */
const BYTES_PER_PIECE = 256;

/** Writes to a stream in batches, and says when its source must pause. */
export class Outlet {
  /** While this is true the source should be paused. */
  full = false;
  readonly #chunks: Buffer[] = [];
  readonly #whenWritten: (() => void)[] = [];
  /** The memory that the next batch takes, and that of the batches which the stream has yet to write. */
  #bytes = 0;
  #waitingBytes = 0;
  #scheduled = false;

  constructor(
    private readonly to: Writable,
    /** Called whenever `full` changes. */
    private readonly changed: (full: boolean) => void,
  ) {}

  /** An outlet that pauses `from` by itself. */
  static between(from: Readable, to: Writable): Outlet {
    return new Outlet(to, (full) => (full ? from.pause() : from.resume()));
  }

  write(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length + BYTES_PER_PIECE;
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#flush();
    });
  }

  /**
   * Ends the writes that one chunk of the source has caused. A batch that is large enough goes at once. `written` is
   * called when the stream has done with all of them, unless there were none.
   */
  endChunk(written?: () => void): void {
    if (written && this.#chunks.length > 0) this.#whenWritten.push(written);
    if (this.#bytes >= BATCH_BYTES) this.#flush();
  }

  end(): void {
    this.#flush();
    this.to.end();
  }

  #flush(): void {
    const { to } = this;
    const [chunks, whenWritten] = [this.#chunks.splice(0), this.#whenWritten.splice(0)];
    const bytes = this.#bytes;
    this.#bytes = 0;
    const last = chunks.pop();
    if (!last || to.destroyed || to.writableEnded) return;
    this.#waitingBytes += bytes;
    to.cork();
    for (const chunk of chunks) to.write(chunk);
    to.write(last, () => {
      for (const written of whenWritten) written();
      this.#waitingBytes -= bytes;
      if (this.#waitingBytes === 0) this.#setFull(false);
    });
    to.uncork();
    if (this.#waitingBytes >= MOST_WAITING_BYTES && to.writableLength > 0) this.#setFull(true);
  }

  #setFull(full: boolean): void {
    if (full === this.full) return;
    this.full = full;
    this.changed(full);
  }
}

/**
 * Lets `from` flow into `take`, which may keep nothing of a chunk but what it writes to `outlet`. Ends `outlet` when
 * `from` ends, which it may have done already.
 */
export function pump(
  from: Readable,
  outlet: Outlet,
  take: (chunk: Buffer) => unknown = (chunk) => outlet.write(chunk),
): void {
  const carry = (chunk: Buffer) => {
    take(chunk);
    outlet.endChunk(returnOf(chunk));
  };
  if (from.readableEnded) outlet.end();
  else from.on('data', carry).once('end', () => outlet.end());
  from.resume();
}

/**
 * Carries bytes both ways, and passes on the end of each direction by itself. Resolves when both sockets have closed.
 * If one of them breaks instead of ending, `broken` is called, and must destroy both. What `one` sends is carried only
 * while `isAllowed`.
 */
export async function relay(one: Socket, other: Socket, broken: () => void, isAllowed = () => true): Promise<void> {
  const toOther = Outlet.between(one, other);
  pump(one, toOther, (chunk) => isAllowed() && toOther.write(chunk));
  pump(other, Outlet.between(other, one));
  const watch = async (socket: Socket) => {
    await closed(socket);
    if (!socket.readableEnded || !socket.writableFinished) broken();
  };
  await Promise.all([watch(one), watch(other)]);
}
