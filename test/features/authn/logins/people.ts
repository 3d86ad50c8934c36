import { sql } from 'kysely';
import { newKey, startServer } from '../../../support/server.js';

export const CHEAP = { passwordIterations: 1000 };
export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

export const secretOf = (name) => `${name}-Secret-1`;
export const refusal = ({ status, body }) => [status, body.code];
export const basic = (name, password) => `Basic ${Buffer.from(`${name}:${password}`).toString('base64')}`;

/** A test server with cheap password hashing, and shorthands for logging in. */
export async function startLoginServer(settings = {}, options = {}) {
  const server = await startServer({ ...CHEAP, ...settings }, options);
  const tryLogin = (username, fields = {}) =>
    server.anonymous.post('/v1/login', { username, password: secretOf(username), ...fields });
  return {
    ...server,
    tryLogin,
    addUser: (username, fields = {}, by = server.admin) =>
      by.ok.post('/admin/api/iam/users', { username, password: secretOf(username), ...fields }),
    /** Gives the reply, with a caller for its token and one for its certificate. */
    async logIn(username, fields = {}) {
      const { key, csr } = await newKey();
      const { status, body } = await tryLogin(username, { csr, ...fields });
      if (status !== 200) throw new Error(`the login gave ${status}: ${JSON.stringify(body)}`);
      const byCertificate = body.certificate && server.withCertificate({ cert: body.certificate + body.chain, key });
      return { ...body, byToken: server.withAuthorization(`Bearer ${body.accessToken}`), byCertificate };
    },
    show: (name) => server.admin.ok.get(`/v1/identities/${encodeURIComponent(name)}`),
    /** Runs `work` with the clock ahead, and puts it back. */
    async later(ms, work) {
      server.advance(ms);
      try {
        return await work();
      } finally {
        server.advance(-ms);
      }
    },
  };
}

/** Every row of every table, as text. */
export async function dump({ core }) {
  const { rows } = await sql`
    select query_to_xml(format('select * from %I', table_name), true, false, '')::text as text
    from information_schema.tables where table_schema = current_schema()
  `.execute(core.db);
  return rows.map(({ text }) => text).join('\n');
}
