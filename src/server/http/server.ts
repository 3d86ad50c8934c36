import { constants } from 'node:crypto';
import { createServer as createHttpServer, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { SecureContextOptions } from 'node:tls';
import type { Config } from '../../core/config/config.js';
import { StartupError } from '../../core/errors/refusal.js';
import type { Listener } from '../../core/plugin/route.js';
import { unauthenticatedGate } from './unauthenticated.js';

const KEEP_ALIVE_MS = 75_000;
export const EVERY_REPLY = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

/** Renegotiation could swap the certificate under a connection whose caller is already known. */
export const hardened = (tls: SecureContextOptions): SecureContextOptions => ({
  ...tls,
  minVersion: 'TLSv1.2',
  secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
});

export function createServer(
  name: Listener,
  tls: SecureContextOptions,
  config: Config,
  handler: RequestListener,
): Server {
  const { requestTimeoutMs } = config;
  const options = {
    requestTimeout: requestTimeoutMs,
    headersTimeout: requestTimeoutMs,
    connectionsCheckingInterval: Math.min(1000, requestTimeoutMs),
    keepAliveTimeout: KEEP_ALIVE_MS,
    maxHeaderSize: 32_768,
    requireHostHeader: false,
  };
  const gate = unauthenticatedGate(config.anonymousMemoryBytes, (request, response) => {
    // RFC 9112 section 3.2
    if (request.headers.host !== undefined || request.httpVersion === '1.0') handler(request, response);
    else response.writeHead(400, { connection: 'close' }).end();
  });
  const clients = { requestCert: name === 'mtls', rejectUnauthorized: true, handshakeTimeout: requestTimeoutMs };
  const server: Server =
    name === 'http' ? createHttpServer(options) : createHttpsServer({ ...options, ...hardened(tls), ...clients });
  // Left to itself, Node answers a missing Host and an unknown Expect ahead of the gate, and without end.
  return server
    .prependListener('connection', gate.onConnection)
    .on('request', gate.onRequest)
    .on('checkExpectation', gate.onRequest);
}

export function listen(server: Server, name: Listener, config: Config): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => reject(new StartupError(`The ${name} listener cannot start: ${error.message}`));
    server.once('error', fail).listen({ host: config.host, port: config[`${name}Port`], backlog: 4096 }, resolve);
  });
}
