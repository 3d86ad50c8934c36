import { afterAll, beforeAll } from 'vitest';
import { startServer } from './server.js';

/** One node for the tests of a file or a `describe`. The object is filled in before they run. */
export function sharedServer(settings = {}, options = {}) {
  const server = {};
  beforeAll(async () => void Object.assign(server, await startServer(settings, options)));
  afterAll(() => server.stop?.());
  return server;
}
