import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { expect, onTestFinished, vi } from 'vitest';

/**
 * A webhook's receiver on loopback, for one test. `attempts` has every request, and `taken` those that got a 2xx.
 * Set `answer` to a function of the response to answer otherwise than with 204.
 */
export async function startReceiver(tls = undefined) {
  const receiver = { attempts: [], taken: [], answer: (response) => response.writeHead(204).end() };
  const listener = async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const attempt = { path: request.url, headers: request.headers, body, event: JSON.parse(body) };
    receiver.attempts.push(attempt);
    receiver.answer(response);
    if (response.headersSent && response.statusCode < 300) receiver.taken.push(attempt);
  };
  const server = (tls ? createTlsServer(tls, listener) : createServer(listener)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const until = async (list, count) => {
    await vi.waitFor(() => expect(list.length).toBeGreaterThanOrEqual(count), { timeout: 60_000 });
    return list.map(({ event }) => event);
  };
  return Object.assign(receiver, {
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}/hooks/secret-path`,
    /** Waits until it has taken this many, and gives the events. */
    events: (count) => until(receiver.taken, count),
    tried: (count) => until(receiver.attempts, count),
  });
}
