import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Readable, Transform } from 'node:stream';
import { tooMany } from '../../core/errors/refusal.js';

/** Four of the largest configurations, or sixteen of the largest batches of checks. */
const MIB_PER_IDENTITY = 128;

const busy = () =>
  tooMany(
    'BUSY',
    `your large requests under way would hold more than ${MIB_PER_IDENTITY} MiB; send this one when one has been answered`,
    { retryAfterSeconds: 1 },
  );

const senders = new WeakMap<Socket, string>();

/** A body arrives before its own credential is checked, so it counts for whoever last authenticated on its connection. */
export function noteSender(socket: Socket, identityId: string): void {
  senders.set(socket, identityId);
}

/** Gives the stream from which to read a request's body. `limit` is the most that its route takes. */
export type ReadBody = (request: IncomingMessage, response: ServerResponse, limit: number) => Readable;

/**
 * A body is read before its sender's permissions are known, and a few routes take very large ones. This bounds what one
 * identity holds in bodies of more than `ordinaryBytes`. Connections that have never authenticated have their own bound.
 */
export function boundLargeBodies(ordinaryBytes: number): ReadBody {
  const held = new Map<string, number>();

  function add(identityId: string, bytes: number): void {
    const sum = (held.get(identityId) ?? 0) + bytes;
    if (sum > 0) held.set(identityId, sum);
    else held.delete(identityId);
  }

  /** Until the reply has gone. An identity's first always fits, however high the limits are set. */
  function reserve(identityId: string, bytes: number, { socket }: IncomingMessage, response: ServerResponse): boolean {
    const before = held.get(identityId) ?? 0;
    if (socket.destroyed || (before > 0 && before + bytes > MIB_PER_IDENTITY * 2 ** 20)) return false;
    add(identityId, bytes);
    let reserved = true;
    const release = () => {
      if (reserved) add(identityId, -bytes);
      reserved = false;
      socket.off('close', release);
    };
    // A reply that waits behind another is not told when the connection closes.
    socket.once('close', release);
    response.once('close', release);
    return true;
  }

  return (request, response, limit) => {
    const mostBytes = Number(request.headers['content-length'] ?? limit);
    if (mostBytes <= ordinaryBytes || mostBytes > limit) return request;
    let received = 0;
    let fits: boolean | undefined;
    const body = new Transform({
      transform(chunk: Buffer, _encoding, done) {
        received += chunk.length;
        // Asked as the body arrives, since a request ahead of it may authenticate the connection meanwhile.
        const identityId = senders.get(request.socket);
        if (received > ordinaryBytes && identityId) fits ??= reserve(identityId, mostBytes, request, response);
        done(null, fits === false ? undefined : chunk);
      },
      // A refused body is read to its end and dropped, or its sender would see a broken connection instead of the 429.
      flush: (done) => done(fits === false ? busy() : null),
    });
    request.once('error', (error) => body.destroy(error));
    // The reader stops listening once a body has turned out too large.
    return request.pipe(body).on('error', () => {});
  };
}
