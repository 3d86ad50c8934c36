import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { networkOf } from '../../../src/core/plugin/address.js';
import { serve } from '../../../src/server/serve.js';
import { operationsIn } from '../../routes/rows.js';
import { newKey, outcome, unique } from '../../support/server.js';
import { sharedServer } from '../../support/shared-server.js';

const padded = (value, bytes) => JSON.stringify(value).padEnd(bytes);

/** Which of the chosen operations a caller's listener has a route for. */
async function servedTo(caller, server, chosen) {
  const served = [];
  for (const { method, path } of operationsIn(await server.admin.ok.get('/openapi.json')).filter(chosen)) {
    const answer = await outcome(caller.send(method, path.replace(/\{\w+\}/g, 'x')));
    if (answer !== (method === 'HEAD' ? '404' : '404 ROUTE_NOT_FOUND')) served.push(`${method} ${path}`);
  }
  return served;
}

describe('with the default settings', () => {
  const server = sharedServer();

  test('the http listener serves health checks and /pki/, and nothing else', async () => {
    for (const path of ['/healthz', '/readyz', '/pki/ca.pem', '/pki/crls.pem']) {
      expect(await outcome(server.http.get(path))).toBe('200');
    }
    const isOpen = ({ path }) => /^\/(healthz$|readyz$|pki\/)/.test(path);
    expect(await servedTo(server.http, server, (operation) => !isOpen(operation))).toEqual([]);
  });

  test('the public listener serves the API to a credential, and refuses a false one', async () => {
    const { status, headers } = await server.anonymous.get('/v1/status');
    expect([status, headers['www-authenticate']]).toEqual([401, expect.stringMatching(/^Bearer/)]);
    for (const header of ['Bearer x', 'Basic', 'Unheard of']) {
      expect((await server.withAuthorization(header).get('/v1/status')).status).toBe(401);
    }
  });

  test('HEAD needs what GET needs', async () => {
    const head = async (caller) => (await caller.send('HEAD', '/v1/audit')).status;
    const member = await server.identity(unique());
    expect([await head(server.admin), await head(member), await head(server.anonymous)]).toEqual([200, 403, 401]);
  });

  test('no reply may be cached or sniffed', async () => {
    for (const path of ['/v1/whoami', '/v1/identities/none', '/none']) {
      const { headers } = await server.admin.get(path);
      expect(headers).toMatchObject({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    }
  });

  test.each([
    ['/v1/access/check', { self: true, volume: 'any', permission: 'read' }, 200],
    ['/v1/access/check', { identity: 'admin', volume: 'any', permission: 'read' }, 403],
    ['/v1/access/check', { self: true, volume: 'any', permission: 'é' }, 400],
    ['/v1/access/check', { self: true, volume: 'any', permission: 'read', é: 1 }, 400],
    ['/v1/access/check-batch', { checks: Array(1000).fill({ self: true, volume: 'any', permission: 'read' }) }, 200],
  ])('%s answers the same by the direct way as through the framework (%#)', async (path, check, status) => {
    const member = await server.identity(unique());
    const ask = async (url) => {
      const { headers, ...reply } = await member.post(url, check, { 'x-request-id': 'same' });
      return { ...reply, headers: { ...headers, date: undefined } };
    };
    const direct = await ask(path);
    expect(direct.status).toBe(status);
    expect(direct).toEqual(await ask(`${path}?`));
  });

  test('someone who may never make a call is not told how to spell it', async () => {
    const member = await server.identity(unique());
    expect(await outcome(member.post('/v1/roles', { nonsense: 1 }))).toBe('403 NOT_ALLOWED');
    expect(await outcome(member.get('/v1/identities/none'))).toBe('403 NOT_ALLOWED');
  });

  test.each([
    ['a BOM', (text) => Buffer.from(`\ufeff${text}\r\n`)],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ])('a body saved with %s is read, whatever its content type', async (_, save) => {
    const name = unique('Ünï');
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    expect((await server.admin.ok.post('/v1/groups', save(JSON.stringify({ name })), headers)).name).toBe(name);
  });

  test.each([
    ['{"nmae":"a"}', 'unknown field "nmae"'],
    ['{}', 'name: is required'],
    ['{"name":"a","n\\u0061me":"b"}', '"name" is given twice'],
    ['{"name":\n"a",}', 'line 2'],
    [Buffer.from('{"name":"é"}', 'latin1'), 'not UTF-8'],
  ])('the refusal of %s names the cause', async (body, cause) => {
    expect((await server.admin.post('/v1/groups', body)).body.detail).toContain(cause);
  });

  test.each([
    [{}, 'declares no action'],
    [{ action: 'iam:Unheard' }, 'declares no action'],
    [{ action: 'iam:getidentity' }, 'declares no action'],
    [{ action: 'iam:GetIdentity', offline: true }, 'must be anonymous'],
    [{ action: 'iam:GetIdentity', listeners: ['http'] }, 'must be anonymous'],
  ])('a route with %j fails start-up', async (fields, cause) => {
    const hooks = [{ routes: [{ method: 'GET', path: '/new', ...fields }] }];
    await expect(serve({ ...server.core, hooks })).rejects.toThrow(`GET /new ${cause}`);
  });
});

describe('with --mtls-only', () => {
  const server = sharedServer({ mtlsOnly: true });

  test('the public listener does not serve the API', async () => {
    // A login may still be finished or ended there, and EST says where re-enrolment is.
    const open = ['anonymous', 'self:ChangePassword', 'self:ManageSecondFactor', 'self:Logout'];
    const isGuarded = (operation) =>
      !open.includes(operation['x-action']) && !operation.path.endsWith('/simplereenroll');
    expect(await servedTo(server.anonymous, server, isGuarded)).toEqual([]);
    expect(await servedTo(server.admin, server, ({ path }) => path === '/v1/whoami')).toEqual(['GET /v1/whoami']);
  });

  test('a machine still enrols there, and then uses its certificate', async () => {
    const { key, csr } = await newKey('node');
    const { token } = await server.admin.ok.post('/v1/enrollment-tokens');
    const { certificate } = await server.anonymous.ok.post('/v1/enrollments', { csr, token });
    expect(await outcome(server.withCertificate({ cert: certificate, key }).get('/v1/whoami'))).toBe('200');
  });
});

describe('limits', () => {
  const server = sharedServer({
    maxBodyBytes: 4096,
    maxAnonymousBodyBytes: 2048,
    maxBatchBodyBytes: 8192,
    maxBatchSize: 2,
    maxJsonDepth: 8,
    maxJsonValues: 100,
  });
  const check = { self: true, volume: 'any', permission: 'read' };

  test.each([
    ['/v1/groups', 4096, '201', () => ({ name: unique() })],
    ['/v1/enrollments', 2048, '202', async () => ({ csr: (await newKey(unique())).csr })],
    ['/v1/access/check-batch', 8192, '200', () => ({ checks: [check] })],
  ])('a body for %s may have %i bytes and no more', async (path, limit, success, make) => {
    const { body } = await server.admin.post(path, padded(await make(), limit + 1));
    expect(body).toMatchObject({ status: 413, code: 'BODY_TOO_LARGE', detail: expect.stringContaining(`${limit}`) });
    expect(await outcome(server.admin.post(path, padded(await make(), limit)))).toBe(success);
  });

  test('a batch', async () => {
    const batch = (size) => outcome(server.admin.post('/v1/access/check-batch', { checks: Array(size).fill(check) }));
    expect([await batch(2), await batch(3)]).toEqual(['200', '400 BATCH_TOO_LARGE']);
  });

  test('nesting', async () => {
    const nested = (depth) => outcome(server.admin.post('/v1/groups', '['.repeat(depth) + ']'.repeat(depth)));
    expect([await nested(8), await nested(9)]).toEqual(['400 INVALID_REQUEST', '400 INVALID_JSON']);
  });

  test('the number of values', async () => {
    const listOf = (count) => outcome(server.admin.post('/v1/groups', Array(count).fill('[,]')));
    expect([await listOf(99), await listOf(100)]).toEqual(['400 INVALID_REQUEST', '400 INVALID_JSON']);
  });

  test('nesting and values are counted before parsing, which would have found the text cut short', async () => {
    const cause = async (text) => (await server.admin.post('/v1/groups', text)).body.detail;
    expect(await cause('['.repeat(4000))).toBe('body: it is nested too deeply');
    expect(await cause(`[${'0,'.repeat(2000)}`)).toBe('body: it holds more than 100 values');
    expect(await cause('["[[[[[[[[[[')).toContain('not valid JSON');
  });
});

describe('unauthenticated connections', () => {
  const server = sharedServer({ anonymousRequestsPerMinute: 3, requestTimeoutMs: 2000 });

  test('are limited by address, whatever they claim, while health checks and known callers go on', async () => {
    const ask = (index) =>
      server.anonymous.get('/v1/enrollments/x', undefined, { 'x-forwarded-for': `192.0.2.${index}` });
    for (const index of [1, 2, 3]) expect((await ask(index)).status).toBe(404);
    const { body, headers } = await ask(4);
    expect([body.status, body.code]).toEqual([429, 'RATE_LIMITED']);
    expect(Number(headers['retry-after'])).toBeGreaterThan(0);
    expect(await outcome(server.http.get('/readyz'))).toBe('200');
    expect(await outcome(server.admin.get('/v1/whoami'))).toBe('200');
  });

  test('cannot hold a connection with a request or a handshake that never ends', async () => {
    const stall = async (port, text) => {
      const socket = connect(port, '127.0.0.1');
      socket.write(text);
      return Buffer.concat(await socket.toArray()).toString();
    };
    const { httpPort, publicPort } = server.config;
    const replies = await Promise.all([stall(httpPort, 'GET /healthz HTTP/1.1\r\nHost: x'), stall(publicPort, '')]);
    expect(replies[0]).toMatch(/^HTTP\/1.1 408/);
    expect(replies[1]).toBe('');
  });

  test('in one IPv6 /64 count as one', () => {
    expect(networkOf('2001:db8::1')).toBe(networkOf('2001:db8:0:0:1:2:3:4'));
    expect(networkOf('2001:db8::1:2:3:4:5')).not.toBe(networkOf('2001:db8::1'));
    expect(networkOf('192.0.2.1')).not.toBe(networkOf('192.0.2.2'));
  });
});
