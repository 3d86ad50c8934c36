import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { ClientCertificate, Handshakes } from './handshakes.js';
import { BackendError, reset } from './sockets.js';

export interface ConnectionHooks {
  readonly handshakes: Handshakes;
  /** It has been allowed something, and so no longer counts against the limit on handshakes. */
  admitted(): void;
}

/** One client's connection, from its acceptance on. */
export class Connection {
  /** Conditions and the log see an IPv4 client of an IPv6 socket by its IPv4 address. */
  readonly address: string;
  /** Why the gateway ended it, if it did. */
  cutFor: string | undefined;
  /** When the gateway drains, it closes at once a connection that is not busy. */
  busy = false;
  readonly #closing = new AbortController();
  /** Aborted when the connection is cut or breaks. Whatever was opened on its behalf ends with it. */
  readonly signal: AbortSignal = this.#closing.signal;
  #secured: TLSSocket | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #received = 0;
  #sent = 0;

  constructor(
    readonly socket: Socket,
    private readonly hooks: ConnectionHooks,
  ) {
    this.address = (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
    socket.on('error', () => {});
    socket.once('close', () => {
      clearTimeout(this.#deadline);
      if (!this.#secured?.readableEnded || !this.#secured.writableFinished) this.#closing.abort();
    });
  }

  async secure(certificate: ClientCertificate): Promise<TLSSocket> {
    this.#secured = await this.hooks.handshakes.start(this.socket, certificate);
    return this.#secured;
  }

  /** Cuts the connection unless it is admitted within that time. */
  admitWithin(ms: number): void {
    clearTimeout(this.#deadline);
    if (!this.socket.destroyed) this.#deadline = setTimeout(() => this.cut('HANDSHAKE_TIMEOUT'), ms);
  }

  admit(): void {
    clearTimeout(this.#deadline);
    this.busy = true;
    this.hooks.admitted();
  }

  cut(reason: string): void {
    if (!this.socket.destroyed) this.cutFor = reason;
    this.#closing.abort();
    if (this.#secured?.writableEnded) this.socket.destroy();
    else reset(this.socket);
    this.#secured?.destroy();
  }

  fail(error: unknown): void {
    this.cut(error instanceof BackendError ? 'BACKEND_FAILED' : 'PROTOCOL_ERROR');
  }

  /** Unlike a cut, this lets the kernel deliver what it has already taken. */
  close(): void {
    (this.#secured ?? this.socket).destroy();
  }

  /** The bytes inside TLS so far. A socket forgets some of its counts when it closes, so the highest are kept. */
  traffic(): { received: number; sent: number } {
    this.#received = Math.max(this.#received, this.#secured?.bytesRead || 0);
    this.#sent = Math.max(this.#sent, this.#secured?.bytesWritten || 0);
    return { received: this.#received, sent: this.#sent };
  }
}
