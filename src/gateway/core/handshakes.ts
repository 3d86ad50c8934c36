import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { Guard } from '../../sdk/guard/index.js';

/** S3 clients may prove themselves by a signature instead. */
export type ClientCertificate = 'required' | 'optional';

interface Waiting {
  resolve(socket: TLSSocket): void;
  reject(error: Error): void;
}

/** Node does not say which socket a handshake began on, but both have these addresses. */
const pairOf = (socket: Socket) =>
  `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress} ${socket.localPort}`;

/** Starts TLS on connections that are already open, with the certificates that the guard keeps current. */
export class Handshakes {
  readonly #waiting = new Map<string, Waiting>();
  readonly #servers: Record<ClientCertificate, Server>;

  constructor(guard: Guard) {
    const serverFor = (rejectUnauthorized: boolean) =>
      guard
        .attach(createServer({ ...guard.tlsOptions(), rejectUnauthorized }))
        .on('secureConnection', (socket) => {
          const waiting = this.#waiting.get(pairOf(socket.on('error', () => {})));
          if (waiting) waiting.resolve(socket);
          else socket.destroy();
        })
        .on('tlsClientError', (error, socket) => this.#waiting.get(pairOf(socket))?.reject(error));
    this.#servers = { required: serverFor(true), optional: serverFor(false) };
  }

  /** From this call on, TLS reads all that arrives on `socket`. */
  async start(socket: Socket, certificate: ClientCertificate): Promise<TLSSocket> {
    const pair = pairOf(socket);
    try {
      return await new Promise((resolve, reject) => {
        this.#waiting.set(pair, { resolve, reject });
        const fail = () => reject(new Error('the client left, or its certificate is not from a trusted CA'));
        if (socket.destroyed) fail();
        else this.#servers[certificate].emit('connection', socket.once('close', fail));
      });
    } finally {
      this.#waiting.delete(pair);
    }
  }
}
