import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { runHere } from '../../../cli/harness.js';
import { adminEnv, scratchDir } from '../../../support/command.js';
import { outcome } from '../../../support/keys.js';
import { sharedServer } from '../../../support/shared-server.js';

/** A server with the service `reader`, and the command as its admin, for the tests of one file. */
export function stsCommands() {
  const folder = scratchDir();
  const server = sharedServer();
  beforeAll(() => server.identity('reader', { kind: 'service' }));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  const run = (...args) => runHere(args, { ...adminEnv(server), CERTGATE_HOME: folder });
  return {
    server,
    folder,
    run,
    json: async (...args) => JSON.parse((await run(...args, '--json')).stdout),
    whoami: (authorization) => outcome(server.withAuthorization(authorization).get('/v1/whoami')),
    file(name, content) {
      writeFileSync(join(folder, name), content);
      return join(folder, name);
    },
  };
}
