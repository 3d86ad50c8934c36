import { sql } from 'kysely';

/**
 * What each route should do, written from the description of the roles and not from the code's table. Each file in
 * expectations/ exports `rows`:
 *
 * - `route`: the method and the path, as OpenAPI has them
 * - `when`: tells apart several rows of one route
 * - `roles`: who may
 * - `status`: what they get, 200 unless given
 * - `request(server, caller)`: sets up what a valid request needs, and gives its `params`, `query`, `body` and `headers`
 */
export const ROWS = Object.values(import.meta.glob('./expectations/*.ts', { eager: true })).flatMap(({ rows }) =>
  rows.map((row) => {
    const [method, path] = row.route.split(' ');
    return { status: 200, request: () => ({}), ...row, method, path, title: [row.route, row.when].join(' ').trim() };
  }),
);

/** Each operation of an OpenAPI document, with its `path` and its `method` as HTTP spells it. */
export function operationsIn({ paths }) {
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([key, operation]) => ({
      ...operation,
      path,
      method: key.replace(/^x-/, '').toUpperCase(),
    })),
  );
}

export function addressOf(path, { params = {}, query = undefined }) {
  const filled = path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(params[name]));
  return query ? `${filled}?${new URLSearchParams(query)}` : filled;
}

export function send(caller, { method, path }, request) {
  return caller.send(method, addressOf(path, request), request.body, request.headers);
}

/** Differs after any change: each has an audit record, and the tables that the revision does not cover are read too. */
export async function stateOf({ core }) {
  const { rows } = await sql`
    select (select revision from revision),
      (select count(*) from audit_records where outcome = 'success') as changes,
      (select md5(string_agg(t::text, '' order by id)) from enrollments t) as enrollments,
      (select md5(string_agg(t::text, '' order by id)) from enrollment_tokens t) as tokens
  `.execute(core.db);
  return rows[0];
}
