import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createVolumes, holder } from '../../../sdk/guard/service.js';
import { startServer } from '../../../support/server.js';

let server;
let proxy;
const holders = {};

beforeAll(async () => {
  server = await startServer();
  await createVolumes(server, { media: ['photos', 'films'] });
  proxy = await server.identity('proxy', { role: 'storage_service' });
  for (const permissions of ['read', 'write', 'delete', 'read write delete']) {
    holders[permissions] = await holder(server, 'photos', permissions.split(' '));
  }
});
afterAll(() => server.stop());

const everything = () => holders['read write delete'];
const escaped = (who) => encodeURIComponent(who.certificate);
const element = (who) => `By=spiffe://x/y;Hash=00;Cert="${escaped(who)}";Subject="CN=a\\";b,c=d";URI=`;
const outcome = ({ status, headers }) => (status === 200 ? 'allowed' : `${status} ${headers['x-certgate-reason']}`);

/** The requests that each proxy's documentation says it sends. */
const FORMATS = {
  nginx: (from, who, method, target, headers, prefix) =>
    from.get(`/v1/forward-auth/nginx${prefix ? `?prefix=${prefix}` : ''}`, undefined, {
      'x-original-method': method,
      'x-original-uri': target,
      'x-forwarded-for': '127.0.0.1',
      ...(who && { 'x-client-certificate': escaped(who) }),
      ...headers,
    }),
  Envoy: (from, who, method, target, headers, prefix) =>
    from.send(
      method,
      `/v1/forward-auth/envoy${prefix ? `-under/${encodeURIComponent(prefix)}` : ''}${target}`,
      undefined,
      {
        'content-length': 0,
        'x-forwarded-for': '127.0.0.1',
        ...(who && { 'x-forwarded-client-cert': element(who) }),
        ...headers,
      },
    ),
};

describe.each(Object.entries(FORMATS))('as %s asks', (proxyName, send) => {
  const ask = async (...request) => outcome(await send(proxy, ...request));

  test.each([
    ['read', ['GET', 'HEAD', 'OPTIONS', 'PROPFIND']],
    ['write', ['PUT', 'POST', 'PATCH', 'MKCOL', 'PROPPATCH', 'LOCK', 'UNLOCK']],
    ['delete', ['DELETE']],
  ])('only %s allows %s', async (needed, methods) => {
    for (const method of methods) {
      for (const held of ['read', 'write', 'delete']) {
        expect(await ask(holders[held], method, '/photos/a?b=c')).toBe(held === needed ? 'allowed' : '403 NO_GRANT');
      }
      expect(await ask(everything(), method, '/films/a')).toBe('403 NO_GRANT');
    }
  });

  test('an allow names the client, in a form that is safe in a header', async () => {
    const who = await server.identity(`Zoë of ${proxyName}`);
    await server.admin.ok.post('/v1/access-policies', {
      subject: { identity: who.name },
      scope: 'system',
      permissions: ['read'],
    });
    const { headers } = await send(proxy, who, 'GET', '/films');
    expect(headers).toMatchObject({
      'x-certgate-identity': `Zo%C3%AB%20of%20${proxyName}`,
      'x-certgate-volume': 'films',
    });
  });

  test('no path, COPY or MOVE reaches another volume', async () => {
    for (const target of ['/photos/../films/a', '/photos/%2e%2e/films/a', '/photos%2F..%2Ffilms', '//photos/a']) {
      expect(await ask(everything(), 'GET', target)).toBe('403 UNSAFE_PATH');
    }
    expect(await ask(everything(), 'GET', '/')).toBe('403 NO_VOLUME');
    expect(await ask(everything(), 'GET', '/photos/%00')).toMatch(/^403/);
    for (const method of ['COPY', 'MOVE']) {
      const to = (destination, who = everything()) => ask(who, method, '/photos/a', { destination });
      expect(await to('https://files/photos/b')).toBe('allowed');
      expect(await to('/photos/b', holders.write)).toBe('403 NO_GRANT');
      expect(await to('/films/b')).toBe('403 OTHER_VOLUME');
      expect(await to(['/photos/b', '/films/b'])).toBe('403 INVALID_REQUEST');
      expect(await to('/photos/b,/films/b')).toBe('403 UNSAFE_PATH');
      expect(await to('/photos/b,films/b')).toBe(proxyName === 'Envoy' ? '403 UNSAFE_PATH' : 'allowed');
      expect(await to('/photos/b%2Cc')).toBe('allowed');
    }
  });

  test('a prefix comes before the volume', async () => {
    expect(await ask(everything(), 'GET', '/dav/v1/photos/a', {}, '/dav/v1')).toBe('allowed');
    expect(await ask(everything(), 'GET', '/photos/a', {}, '/dav/v1')).toBe('403 NO_VOLUME');
  });

  test('a missing, malformed or revoked certificate gets 401, and a suspended identity 403', async () => {
    const who = await holder(server, 'photos', ['read']);
    expect(await ask(undefined, 'GET', '/photos/a')).toBe('401 NO_CERTIFICATE');
    expect(await ask({ certificate: 'rubbish' }, 'GET', '/photos/a')).toBe('401 CERTIFICATE_MALFORMED');
    expect(await ask({ certificate: server.ca }, 'GET', '/photos/a')).toBe('401 CERTIFICATE_UNKNOWN');
    await server.admin.ok.post(`/v1/certificates/${who.serial}/revoke`);
    expect(await ask(who, 'GET', '/photos/a')).toBe('401 CERTIFICATE_REVOKED');
    await server.admin.ok.post(`/v1/identities/${who.name}/suspend`);
    expect(await ask(who, 'GET', '/photos/a')).toBe('403 IDENTITY_SUSPENDED');
  });

  test('a caller without authz:Check is not believed, even about itself', async () => {
    expect(outcome(await send(holders.read, everything(), 'GET', '/photos/a'))).toBe('403 NOT_ALLOWED');
    expect(outcome(await send(holders.read, holders.read, 'GET', '/photos/a'))).toBe('403 NOT_ALLOWED');
    expect(outcome(await send(server.anonymous, everything(), 'GET', '/photos/a'))).toBe('401 UNAUTHENTICATED');
  });

  test("a client's Authorization header that is passed on gives a denial, not a failure", async () => {
    expect(await ask(everything(), 'GET', '/photos/a', { authorization: 'Basic eA==' })).toBe(
      '403 AUTHORIZATION_ON_MTLS',
    );
  });

  test("a request without the client's address is refused, unless it came by a Unix socket", async () => {
    for (const chain of [[], '', 'unknown', '192.0.2.7:443', '192.0.2.7,', 'unix:, x']) {
      const reply = await send(proxy, everything(), 'GET', '/photos/a', { 'x-forwarded-for': chain });
      expect([outcome(reply), reply.body?.detail]).toEqual([
        '403 INVALID_REQUEST',
        expect.stringMatching(/forwarded-for/),
      ]);
    }
    expect(await ask(everything(), 'GET', '/photos/a', { 'x-forwarded-for': 'unix:' })).toBe('allowed');
  });

  test('conditions see the last forwarded address', async () => {
    const who = await server.identity(`office-${proxyName}`);
    const Condition = { IpAddress: { 'aws:SourceIp': '192.0.2.0/24' } };
    const document = { Statement: { Effect: 'Allow', Action: 'volume:Read', Resource: '*', Condition } };
    await server.admin.ok.post('/admin/api/iam/policies', { name: who.name, document });
    await server.admin.ok.post('/admin/api/iam/attach-user-policy', { username: who.name, policyName: who.name });
    const from = (chain) => ask(who, 'GET', '/films/a', { 'x-forwarded-for': chain });
    expect(await from('198.51.100.1, 192.0.2.7')).toBe('allowed');
    expect(await from('192.0.2.7, 198.51.100.1')).toBe('403 NO_GRANT');
  });
});

test("neither route reads the other's headers, which a client could have sent", async () => {
  const viaNginx = await FORMATS.nginx(proxy, undefined, 'GET', '/photos/a', {
    'x-forwarded-client-cert': element(everything()),
  });
  expect(outcome(viaNginx)).toBe('401 NO_CERTIFICATE');
  const claims = {
    'x-original-method': 'GET',
    'x-original-uri': '/photos/a',
    'x-client-certificate': escaped(everything()),
  };
  expect(outcome(await FORMATS.Envoy(proxy, holders.read, 'DELETE', '/photos/a', claims))).toBe('403 NO_GRANT');
});

test('a certificate that may have come from the client itself is refused', async () => {
  const [own, claimed] = [element(holders.read), element(everything())];
  for (const xfcc of [
    `${claimed},${own}`,
    `${claimed},Hash=00`,
    `${own};${claimed}`,
    'Hash=00',
    `Subject="${claimed}`,
  ]) {
    const reply = await FORMATS.Envoy(proxy, undefined, 'GET', '/photos/a', { 'x-forwarded-client-cert': xfcc });
    expect(outcome(reply)).toBe('401 CERTIFICATE_MALFORMED');
  }
});

test('a proxy that leaves out a header, or misspells the prefix, is told which', async () => {
  expect((await proxy.get('/v1/forward-auth/nginx')).body.detail).toMatch(/x-original-method/);
  expect((await proxy.get('/v1/forward-auth/nginx?prefx=/dav')).body.detail).toMatch(/"prefix"/);
});
