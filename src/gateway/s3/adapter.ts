import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { S3Settings } from '../config.js';
import { CertificateHolder } from '../core/access.js';
import type { Adapter, Host } from '../core/adapter.js';
import { messageOf } from '../core/sockets.js';
import { S3Backend } from './backend.js';
import { Exchange, type Session } from './exchange.js';

const KEEP_ALIVE_MS = 30_000;
const MOST_PIPELINED = 16;
/** A presigned URL with a session token and the longest key, and metadata beside it. */
const LONGEST_HEAD_BYTES = 32 * 1024;

/** Serves the requests of one connection one after another, so that a connection is never more than one transfer. */
class RequestQueue {
  #last = Promise.resolve();
  #length = 0;

  constructor(private readonly session: Session) {}

  add(incoming: IncomingMessage, response: ServerResponse, awaitsContinue: boolean): void {
    const { connection, host } = this.session;
    if (++this.#length > MOST_PIPELINED) {
      connection.cut('PROTOCOL_ERROR');
      return;
    }
    connection.busy = true;
    this.#last = this.#last.then(async () => {
      // An earlier response has closed the connection, so this request could not be answered.
      if (!incoming.socket.writable) return;
      const allowed = await new Exchange(this.session, incoming, response, awaitsContinue).run();
      connection.busy = --this.#length > 0;
      if (allowed) connection.admitWithin(KEEP_ALIVE_MS + host.handshakeMs());
      if (host.isClosed() && !connection.busy) incoming.socket.destroySoon();
    });
  }
}

/** S3 over HTTPS. Each request is decided by itself, by its signature or else by the connection's certificate. */
export function s3Adapter(host: Host<S3Settings>): Adapter {
  const backend = new S3Backend(() => host.settings().backend);
  const queues = new WeakMap<Duplex, RequestQueue>();
  const enqueue = (awaitsContinue: boolean) => (incoming: IncomingMessage, response: ServerResponse) =>
    queues.get(incoming.socket)?.add(incoming, response, awaitsContinue);
  // It never listens: it is handed connections, whose time limits the core keeps.
  const server = createServer({
    insecureHTTPParser: false,
    maxHeaderSize: LONGEST_HEAD_BYTES,
    keepAliveTimeout: KEEP_ALIVE_MS,
  });
  server.on('request', enqueue(false)).on('checkContinue', enqueue(true));
  // Node would drop the headers beyond a limit without a word.
  server.maxHeadersCount = 0;

  return async (connection) => {
    const startedAt = performance.now();
    try {
      const socket = await connection.secure('optional');
      const holder = new CertificateHolder(host.guard, socket);
      queues.set(socket, new RequestQueue({ host, backend, connection, holder, logged: { received: 0, sent: 0 } }));
      server.emit('connection', socket);
    } catch (error) {
      connection.fail(error);
      host.report.finished({ address: connection.address, detail: messageOf(error) }, startedAt);
    }
  };
}
