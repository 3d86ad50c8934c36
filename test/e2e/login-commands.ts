import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { startLoginServer } from '../features/authn/logins/people.js';
import { adminEnv, certgate, scratchDir } from '../support/command.js';

/** A server for the tests of one file, and the command as its admin or under a profile in `home`. */
export function loginCommands() {
  const server = {};
  const home = scratchDir();
  beforeAll(async () => {
    Object.assign(server, await startLoginServer());
  });
  afterAll(async () => {
    await server.stop?.();
    rmSync(home, { recursive: true, force: true });
  });

  const asAdmin = (args, options = {}) => certgate(args, { ...options, env: { ...adminEnv(server), ...options.env } });
  const envOf = (profile) => {
    const { CERTGATE_CERT: _, CERTGATE_KEY: __, ...rest } = adminEnv(server);
    return { ...rest, CERTGATE_HOME: home, CERTGATE_PROFILE: profile };
  };
  const as = (profile, args, env = {}) => certgate(args, { env: { ...envOf(profile), ...env } });

  function saved(profile) {
    const read = (file) => readFileSync(join(home, profile, file), 'utf8');
    return server.withCertificate({ cert: read('cert.pem'), key: read('key.pem') });
  }

  return { server, home, asAdmin, envOf, as, saved };
}
