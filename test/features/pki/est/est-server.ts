import { sharedServer } from '../../../support/shared-server.js';

export const EST = '/.well-known/est';

/** A server for the tests of one file, and a maker of enrolment tokens on it. */
export function estServer() {
  const server = sharedServer({ mtlsOnly: true });
  return { server, newToken: async (fields) => (await server.admin.ok.post('/v1/enrollment-tokens', fields)).token };
}
