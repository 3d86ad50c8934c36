import { beforeAll } from 'vitest';
import { createVolumes } from '../sdk/guard/service.js';
import { sharedServer } from '../support/shared-server.js';

/** A server for the tests of one file, with a volume group that is not the examples' own. */
export function exampleServer() {
  const server = sharedServer();
  beforeAll(() => createVolumes(server, { elsewhere: ['vault'] }));
  return server;
}
