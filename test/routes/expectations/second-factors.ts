import { codeAt } from '../../features/authn/logins/authenticator.js';
import { basic } from '../../features/authn/logins/people.js';
import { unique } from '../../support/server.js';
import { EVERY_ROLE } from '../roles.js';

const [password, code] = ['a password for the tests', '123456'];

async function aPersonWithFactor(server) {
  const name = unique('person');
  await server.admin.ok.post('/admin/api/iam/users', { username: name, password });
  const person = server.withAuthorization(basic(name, password));
  const { handle, secret } = await person.ok.post('/v1/second-factor/begin');
  await person.ok.post('/v1/second-factor/confirm', { handle, password, newCode: codeAt(secret, server.core.clock()) });
  return { params: { name } };
}

/** The callers here are machines, so past the gate they are told that they have no password. */
const pastTheGate = { roles: EVERY_ROLE, status: '409 NO_PASSWORD' };

export const rows = [
  { route: 'POST /v1/second-factor/begin', ...pastTheGate },
  {
    route: 'POST /v1/second-factor/confirm',
    ...pastTheGate,
    request: () => ({ body: { handle: 'none', password, newCode: code } }),
  },
  { route: 'POST /v1/second-factor/remove', ...pastTheGate, request: () => ({ body: { password, code } }) },
  {
    route: 'GET /v1/identities/{name}/second-factor',
    roles: ['super_admin', 'identity_manager', 'usergroup_admin', 'viewer'],
    request: aPersonWithFactor,
  },
  {
    route: 'GET /v1/identities/{name}/second-factor',
    when: "of one's own",
    roles: EVERY_ROLE,
    request: (_, { name }) => ({ params: { name } }),
  },
  {
    route: 'POST /v1/identities/{name}/reset-second-factor',
    roles: ['super_admin', 'identity_manager'],
    request: async (server) => ({ ...(await aPersonWithFactor(server)), body: { reason: 'a lost phone' } }),
  },
];
