import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { onTestFinished, vi } from 'vitest';
import { unauthenticatedGate } from '../../../src/server/http/unauthenticated.js';

export const MIB = 2 ** 20;
export const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

export async function opened(socket, event) {
  onTestFinished(() => void socket.destroy());
  socket.heard = '';
  socket.on('error', () => {}).on('data', (chunk) => (socket.heard += chunk));
  await once(socket, event);
  return socket;
}

export const open = (port) => opened(connect(port, '127.0.0.1'), 'connect');

/** A plain server behind a gate. `emitted` counts the requests that Node has made. */
export async function gated(budget, serve, host = '127.0.0.1', gate = unauthenticatedGate(budget, serve)) {
  const server = createServer(gate.onRequest).on('connection', gate.onConnection).listen(0, host);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const made = { gate, server, port: server.address().port, emitted: 0 };
  server.on('request', () => made.emitted++);
  return made;
}

export const upload = (bytes) => `POST / HTTP/1.1\r\nhost: x\r\ncontent-length: ${8 * MIB}\r\n\r\n${' '.repeat(bytes)}`;
