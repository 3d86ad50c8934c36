import type { IncomingMessage, ServerResponse } from 'node:http';
import { hasSignature, sha256 } from '../../api/sigv4/index.js';
import type { S3Settings } from '../config.js';
import type { Caller, CertificateHolder } from '../core/access.js';
import type { Host } from '../core/adapter.js';
import type { Connection } from '../core/connection.js';
import type { AccessRecord } from '../core/report.js';
import { BackendError } from '../core/sockets.js';
import type { S3Backend } from './backend.js';
import { accessDenied, refusalOf, S3Error } from './errors.js';
import { perform } from './perform.js';
import { writeError } from './replies.js';
import { readRequest, type S3Request } from './request.js';

/** One client's connection to an S3 listener. */
export interface Session {
  readonly host: Host<S3Settings>;
  readonly backend: S3Backend;
  readonly connection: Connection;
  readonly holder: CertificateHolder;
  /** The connection's traffic when its last request ended. Part of the next has been read before that begins. */
  logged: ReturnType<Connection['traffic']>;
}

/** How long a refused client may go on sending. To close at once would reset the connection before it reads why. */
const LINGER_MS = 2000;
const EMPTY_SHA256 = sha256('');

/** A signature decides if there is one, so that a presigned URL means the same whoever opens it. */
function callerOf({ host, connection, holder }: Session, incoming: IncomingMessage, request: S3Request): Caller {
  const { method = '', url = '', rawHeaders, headers } = incoming;
  if (headers.authorization !== undefined || hasSignature({ url, headers: rawHeaders })) {
    // curl signs a request without a body, and does not declare its hash.
    const body = request.body.length === 0 && !request.body.sha256 && { bodySha256: EMPTY_SHA256 };
    return host.signers.callerOf({ method, url, headers: rawHeaders, ...body }, connection.address);
  }
  // A browser shows its certificate for any page that asks, also for one that is stored in another bucket.
  if (holder.name !== undefined && (headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none')) {
    throw accessDenied('a web page cannot use a client certificate; give it a presigned URL');
  }
  return holder;
}

/** One request and its response. */
export class Exchange {
  readonly #record: AccessRecord;
  readonly #ended = new AbortController();
  #allowed = false;

  constructor(
    private readonly session: Session,
    private readonly incoming: IncomingMessage,
    private readonly response: ServerResponse,
    /** The client sends its body only after a 100 Continue. */
    private awaitsContinue: boolean,
  ) {
    this.#record = { address: session.connection.address, identity: session.holder.name };
  }

  /** Resolves when the response has closed, and says whether the request was allowed. */
  async run(): Promise<boolean> {
    const { host, connection } = this.session;
    const { response } = this;
    const startedAt = performance.now();
    const closed = this.#closing();
    if (host.isClosed()) response.shouldKeepAlive = false;
    await this.#serve(closed).catch((error) => this.#fail(error));
    await closed;
    const [before, { received, sent }] = [this.session.logged, connection.traffic()];
    this.session.logged = { received, sent };
    const status = response.headersSent ? response.statusCode : undefined;
    const outcome = { status, cut: connection.cutFor, received: received - before.received, sent: sent - before.sent };
    host.report.finished({ ...this.#record, ...outcome }, startedAt);
    return this.#allowed;
  }

  /** A response that waits behind another is never closed if the connection ends first, so the socket is watched too. */
  #closing(): Promise<void> {
    const { response } = this;
    const { socket } = this.incoming;
    return new Promise((resolve) => {
      const close = () => {
        socket.off('close', close);
        response.off('close', close);
        if (!response.writableFinished) this.#ended.abort();
        resolve();
      };
      socket.on('close', close);
      response.on('close', close);
    });
  }

  async #serve(closed: Promise<unknown>): Promise<void> {
    const { session, incoming, response } = this;
    const { host, connection, backend } = session;
    const { method = '', url = '', rawHeaders } = incoming;
    const request = readRequest({ method, url, rawHeaders }, host.settings().domains);
    const { operation, bucket: volume, key, source } = request;
    const copied = source && `${source.bucket}/${source.key}`;
    Object.assign(this.#record, { operation: operation.name, volume, key, source: copied });

    const caller = callerOf(session, incoming, request);
    const admission = await caller.begin(request.needs, (reason) => {
      connection.cut(reason);
      this.#ended.abort();
    });
    const { reason, identity, accessKeyId } = admission;
    Object.assign(this.#record, { reason, identity, accessKeyId });
    if (!admission.allowed) throw refusalOf(admission);
    this.#allowed = true;
    void closed.then(admission.end);
    connection.admit();

    if (this.awaitsContinue) response.writeContinue();
    this.awaitsContinue = false;
    await perform({
      request,
      incoming,
      response,
      caller,
      backend,
      identity: identity ?? '',
      signal: this.#ended.signal,
    });
  }

  #fail(thrown: unknown): void {
    const { response, session } = this;
    if (this.#ended.signal.aborted) return;
    const error = this.#asS3Error(thrown);
    this.#record.reason ??= error.code;
    this.#record.detail = `${error.code}: ${error.message}`;
    // Whatever is left of the work at the backend ends here.
    this.#ended.abort();
    if (response.headersSent) session.connection.cut('BACKEND_FAILED');
    else this.#refuse(error);
  }

  #refuse(error: S3Error): void {
    const { response, incoming } = this;
    // Each refusal costs the client a new handshake, which the limit on handshakes then bounds.
    if (!this.#allowed || !incoming.complete) response.shouldKeepAlive = false;
    writeError(response, error);
    const timer = setTimeout(() => response.end(), incoming.complete || this.awaitsContinue ? 0 : LINGER_MS);
    response.once('close', () => clearTimeout(timer));
    incoming.removeAllListeners('data').once('end', () => response.end());
    incoming.resume();
  }

  #asS3Error(thrown: unknown): S3Error {
    if (thrown instanceof S3Error) return thrown;
    const { report } = this.session.host;
    if (thrown instanceof BackendError) {
      report.backendFailed(thrown);
      return new S3Error(503, 'ServiceUnavailable', "the store behind the gateway failed; see the gateway's log");
    }
    report.failed(thrown);
    return new S3Error(500, 'InternalError', 'the gateway failed; see its log');
  }
}
