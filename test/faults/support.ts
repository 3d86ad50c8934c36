import { onTestFinished } from 'vitest';
import { startRelay } from '../support/relay.js';
import { startServer } from '../support/server.js';
import { atPort } from './databases.js';

export const PATIENTLY = { timeout: 45_000, interval: 100 };

/** A node that is stopped when the test ends. */
export async function startForTest(settings = {}, options = {}) {
  const server = await startServer(settings, options);
  onTestFinished(server.stop);
  return server;
}

/** A relay to a database for the length of the test, and the URL that leads through it. */
export async function relayedTo(url) {
  const relay = await startRelay(Number(new URL(url).port));
  onTestFinished(relay.close);
  return { relay, databaseUrl: atPort(url, new URL(relay.url).port) };
}

/** The warnings of status, less the one that every test server earns by hashing passwords quickly. */
export async function warningCodes({ admin }) {
  const { warnings } = await admin.ok.get('/v1/status');
  return warnings.map(({ code }) => code).filter((code) => code !== 'WEAK_PASSWORD_HASHING');
}
