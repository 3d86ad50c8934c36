import type { Duplex } from 'node:stream';
import { Outlet, pump } from '../core/relay.js';
import { BackendError } from '../core/sockets.js';
import { FrameReader } from './frames.js';
import { COMMAND, counted, ERRNO, MAGIC, NbdError, uint16, uint32 } from './protocol.js';

export interface Terms {
  readonly readOnly: boolean;
  /** Whether the client has been promised structured replies. */
  readonly structured: boolean;
  /** Requests are carried only while this holds. */
  readonly isAllowed?: (() => boolean) | undefined;
}

const READING: readonly number[] = [COMMAND.read, COMMAND.flush, COMMAND.cache, COMMAND.blockStatus];
const WRITING: readonly number[] = [COMMAND.write, COMMAND.trim, COMMAND.writeZeroes];
/** The next flag announces a payload. A backend that honoured it would find its requests where we saw none. */
const KNOWN_COMMAND_FLAGS = 0b1_1111;
const MOST_UNANSWERED = 4096;

const CHUNK = { none: 0, offsetData: 1, error: 0x8001 } as const;
const CHUNK_IS_LAST = 1;

// A request is its magic (4 bytes), flags (2), command (2), cookie (8), offset (8) and length (4). Both kinds of reply
// have the cookie at the same place.
const cookieOf = (head: Buffer) => head.readBigUInt64BE(8);
const commandOf = (request: Buffer) => request.readUInt16BE(6);
const lengthOf = (request: Buffer) => request.readUInt32BE(24);

/** The head of a structured reply's last chunk, up to its length. */
const lastChunk = (type: number, request: Buffer) =>
  Buffer.concat([uint32(MAGIC.structuredReply), uint16(CHUNK_IS_LAST), uint16(type), request.subarray(8, 16)]);

/**
 * Carries requests to a backend and replies to the client. It reads the head of each, so that it can refuse a request
 * itself, and put that refusal between two of the backend's replies.
 */
export class Transmission {
  readonly #toBackend: Outlet;
  readonly #toClient: Outlet;
  readonly #requests: FrameReader;
  readonly #replies: FrameReader;
  /** The requests that the backend has yet to answer, by cookie. */
  readonly #unanswered = new Map<bigint, Buffer>();
  #refusals: Buffer[] = [];
  /** The request that is being read, if it is refused. Its answer waits until its payload has been discarded. */
  #refusal: Buffer | undefined;
  #disconnected = false;
  /** Set once it winds down. */
  #whenAnswered: (() => void) | undefined;

  /** When either side breaks the protocol, nothing more is carried from it, and `fail` is told why. */
  constructor(
    private readonly client: Duplex,
    private readonly backend: Duplex,
    private readonly terms: Terms,
    fail: (error: unknown) => void,
  ) {
    this.#toBackend = new Outlet(backend, () => this.#regulate());
    this.#toClient = new Outlet(client, () => this.#sendRefusals());
    this.#requests = new FrameReader({
      headLength(magic) {
        if (magic !== MAGIC.request) throw new NbdError('this is not an NBD request');
        return 28;
      },
      head: (request) => this.#takeRequest(request),
      payload: (bytes) => this.#refusal || this.#toBackend.write(bytes),
      end: () => this.#endRequest(),
    });
    this.#replies = new FrameReader({
      headLength(magic) {
        if (magic !== MAGIC.simpleReply && magic !== MAGIC.structuredReply) throw new BackendError('not an NBD reply');
        return magic === MAGIC.simpleReply ? 16 : 20;
      },
      head: (head) => this.#takeReply(head),
      payload: (bytes) => this.#toClient.write(bytes),
      end: () => this.#sendRefusals(),
    });
    const into = (reader: FrameReader) => (chunk: Buffer) => {
      try {
        reader.push(chunk);
      } catch (error) {
        reader.stop();
        fail(error);
      }
    };
    const { isAllowed = () => true } = terms;
    const takeRequests = into(this.#requests);
    pump(client, this.#toBackend, (chunk) => isAllowed() && takeRequests(chunk));
    pump(backend, this.#toClient, into(this.#replies));
  }

  /**
   * For when the client has gone or been cut. Carries no more requests, and resolves once the backend has answered the
   * whole ones that it has. nbdkit 1.32 crashes, for all of its clients, if one leaves while it is still answering.
   */
  windDown(): Promise<void> {
    this.#requests.stop();
    const unfinished = this.#requests.isBetweenFrames || this.#refusal ? 0 : 1;
    return new Promise((resolve) => {
      this.#whenAnswered = () => this.#unanswered.size <= unfinished && this.#replies.isBetweenFrames && resolve();
      this.#regulate();
    });
  }

  isWriting(): boolean {
    return [...this.#unanswered.values()].some((request) => WRITING.includes(commandOf(request)));
  }

  #takeRequest(request: Buffer): number {
    if (this.#disconnected) throw new NbdError('the client sent a request after NBD_CMD_DISC');
    const command = commandOf(request);
    const hasKnownFlags = (request.readUInt16BE(4) & ~KNOWN_COMMAND_FLAGS) === 0;
    const writes = WRITING.includes(command);
    this.#refusal = undefined;
    if (command === COMMAND.disconnect && hasKnownFlags) {
      this.#disconnected = true;
      this.#toBackend.write(request);
    } else if (writes && this.terms.readOnly) {
      this.#refusal = this.#errorReply(request, ERRNO.notPermitted, 'you may only read this volume');
    } else if (!hasKnownFlags || !(writes || READING.includes(command))) {
      this.#refusal = this.#errorReply(request, ERRNO.invalid, 'the gateway does not know this command');
    } else {
      // Only the request says how much data follows a simple reply, so each reply must lead back to just one.
      const cookie = cookieOf(request);
      if (this.#unanswered.has(cookie)) throw new NbdError('the client gave two requests the same cookie');
      this.#unanswered.set(cookie, request);
      this.#toBackend.write(request);
    }
    return command === COMMAND.write ? lengthOf(request) : 0;
  }

  #endRequest(): void {
    if (this.#refusal) this.#refusals.push(this.#refusal);
    this.#sendRefusals();
  }

  #takeReply(head: Buffer): number {
    const cookie = cookieOf(head);
    const request = this.#unanswered.get(cookie);
    if (!request) throw new BackendError('it answered a request that was not made');
    if (head.readUInt32BE() === MAGIC.structuredReply) {
      if (head.readUInt16BE(4) & CHUNK_IS_LAST) this.#unanswered.delete(cookie);
      this.#toClient.write(head);
      return head.readUInt32BE(16);
    }
    this.#unanswered.delete(cookie);
    const [isRead, errno] = [commandOf(request) === COMMAND.read, head.readUInt32BE(4)];
    // The promise was made before the export was known, and so holds also where the backend cannot keep it.
    this.#toClient.write(isRead && this.terms.structured ? this.#structuredRead(request, errno) : head);
    return isRead && errno === 0 ? lengthOf(request) : 0;
  }

  /** What stands before the data of a read that is answered in one chunk. */
  #structuredRead(request: Buffer, errno: number): Buffer {
    if (errno !== 0) return this.#errorReply(request, errno, '');
    if (lengthOf(request) === 0) return Buffer.concat([lastChunk(CHUNK.none, request), uint32(0)]);
    const offset = request.subarray(16, 24);
    return Buffer.concat([lastChunk(CHUNK.offsetData, request), uint32(offset.length + lengthOf(request)), offset]);
  }

  #errorReply(request: Buffer, errno: number, message: string): Buffer {
    if (!this.terms.structured)
      return Buffer.concat([uint32(MAGIC.simpleReply), uint32(errno), request.subarray(8, 16)]);
    const payload = Buffer.concat([uint32(errno), uint16(message.length), Buffer.from(message)]);
    return Buffer.concat([lastChunk(CHUNK.error, request), counted(payload)]);
  }

  #sendRefusals(): void {
    if (this.#refusals.length > 0 && this.#replies.isBetweenFrames && !this.#toClient.full) {
      const refusals = Buffer.concat(this.#refusals);
      this.#refusals = [];
      this.#toClient.write(refusals);
    }
    this.#regulate();
  }

  /** Each side is read only as fast as what it causes can be passed on. */
  #regulate(): void {
    const hasTooMany = this.#unanswered.size + this.#refusals.length >= MOST_UNANSWERED;
    if (this.#toBackend.full || hasTooMany) this.client.pause();
    else if (this.client.isPaused()) this.client.resume();
    if (this.#toClient.full && !this.#whenAnswered) this.backend.pause();
    else if (this.backend.isPaused()) this.backend.resume();
    this.#whenAnswered?.();
  }
}
