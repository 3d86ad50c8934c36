import { once } from 'node:events';
import { createServer } from 'node:https';
import { createSecureContext, rootCertificates } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { readCsr, toPem } from '../../../ca/index.js';
import { openClient } from '../../../src/cli/session.js';
import { ApiError, allItems, ConnectionError, createClient, createKeyAndCsr } from '../../../src/sdk/client/index.js';
import { filesLoadedBy } from '../../support/loaded-files.js';
import { freePort } from '../../support/ports.js';
import { startRelay } from '../../support/relay.js';
import { startServer } from '../../support/server.js';
import { eventually } from '../guard/service.js';

let server;

async function relayed() {
  const relay = await startRelay(server.config.mtlsPort);
  onTestFinished(relay.close);
  return relay;
}

/** Stands where a node would, with a certificate from the same CA, and answers as it is told. */
async function standIn(answer) {
  const name = 'stand-in';
  const { key, csr } = await createKeyAndCsr(name);
  const { spki } = await readCsr(csr);
  const { core } = server;
  const leaf = { spki, commonName: name, usage: 'server', dnsNames: [], ipAddresses: ['127.0.0.1'] };
  const { der } = await core.authority.sign(core.replica.entities, { ...leaf, now: Date.now(), ttlMs: 600_000 });
  const seen = [];
  const listener = createServer({ key, cert: toPem('CERTIFICATE', der) }, (request, response) => {
    seen.push(request.method);
    answer(response, seen.length);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => listener.close().closeAllConnections());
  return { url: `https://127.0.0.1:${listener.address().port}`, seen };
}

const failureOf = (call) => call.then(expect.unreachable, (error) => error);
const groupExists = async (name) => (await server.admin.get(`/v1/groups/${name}`)).status === 200;

describe.each([
  ['the package', createClient],
  ['the command', openClient],
])('the client of %s', (_, makeClient) => {
  beforeAll(async () => {
    server = await startServer();
  });
  afterAll(() => server.stop());

  function open(options = {}) {
    const { ca, cert, key } = server.admin;
    const client = makeClient({ url: server.urls.mtls, ca, cert, key, ...options });
    onTestFinished(client.close);
    return client;
  }

  test('calls endpoints by name, encodes path parameters, and pages through lists', async () => {
    const client = open();
    const names = ["O'Neil, Zoë", 'a+b@c', 'plain'];
    for (const name of names) await client.createGroup({ name });
    expect(await client.getGroup({ name: names[0] })).toMatchObject({ name: names[0] });
    const listed = [];
    for await (const { name } of allItems((cursor) => client.listGroups({ cursor, limit: 2 }))) listed.push(name);
    expect(listed).toEqual(expect.arrayContaining(names));
    expect(await client.deleteGroup({ name: 'plain' })).toBeUndefined();
    await expect(client.deleteGroup({ name: '..' })).rejects.toThrow(TypeError);
  });

  test("verifies the server even where Node's environment says not to", async () => {
    vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
    onTestFinished(() => vi.unstubAllEnvs());
    expect(await failureOf(open({ ca: rootCertificates[0], retries: 0 }).whoami())).toMatchObject({
      code: 'TLS_FAILED',
    });
  });

  test('keeps its connections alive', async () => {
    const relay = await relayed();
    const client = open({ url: relay.url });
    for (let count = 0; count < 20; count++) await client.whoami();
    expect(relay.connections).toBeLessThanOrEqual(2);
  });

  test('takes a renewed certificate without being made again', async () => {
    const client = open();
    await server.identity('renewed');
    const { key, csr } = await createKeyAndCsr('renewed');
    const { certificate, chain } = await client.issueCertificate({ name: 'renewed', csr });
    const underWay = client.whoami();
    client.setCredentials({ cert: certificate + chain, key });
    expect([(await underWay).name, (await client.whoami()).name]).toEqual(['admin', 'renewed']);
  });

  test('gives CRLs one to a string, as Node takes them', async () => {
    const crl = await open().downloadCrls();
    expect(crl.map((pem) => pem.match(/BEGIN X509 CRL/g).length)).toEqual([1, 1]);
    expect(() => createSecureContext({ crl })).not.toThrow();
  });

  test('closing ends the calls under way', async () => {
    const { url, seen } = await standIn(() => {});
    const client = open({ url });
    const call = failureOf(client.whoami());
    await eventually(() => seen.length).toBe(1);
    await client.close();
    expect(await call).toMatchObject({ code: 'CLIENT_CLOSED', mayHaveArrived: true });
  });

  test('more calls at once than it has connections are all answered', async () => {
    const client = open();
    const replies = await Promise.all(Array.from({ length: 70 }, () => client.whoami()));
    expect(replies.map(({ name }) => name)).toEqual(Array(70).fill('admin'));
  });

  test('a key that cannot be read fails the call, and nothing is sent', async () => {
    const error = await failureOf(open({ key: 'no key', retries: 0 }).whoami());
    expect(error).toBeInstanceOf(ConnectionError);
    expect(error.mayHaveArrived).toBe(false);
  });

  describe('errors', () => {
    test('a refusal is an ApiError with the status, code and detail', async () => {
      const error = await failureOf(open().getVolume({ name: 'nothing' }));
      expect(error).toBeInstanceOf(ApiError);
      expect(error).toMatchObject({
        status: 404,
        code: 'VOLUME_NOT_FOUND',
        message: expect.stringContaining('nothing'),
      });
    });

    test('no answer is a ConnectionError that says why, and whether the request may have arrived', async () => {
      const nobody = await failureOf(open({ url: `https://127.0.0.1:${await freePort()}`, retries: 0 }).whoami());
      expect(nobody).toBeInstanceOf(ConnectionError);
      expect(nobody).toMatchObject({ code: 'UNREACHABLE', mayHaveArrived: false });
      const distrusting = open({ ca: server.admin.cert, retries: 0 });
      expect(await failureOf(distrusting.whoami())).toMatchObject({ code: 'TLS_FAILED', mayHaveArrived: false });
      const closed = open();
      await closed.close();
      expect(await failureOf(closed.whoami())).toMatchObject({ code: 'CLIENT_CLOSED' });
      expect(() => open({ url: 'http://localhost:8080' })).toThrow(/https/);
    });

    test.each([200, 302, 404])("another server's %i is an unexpected reply", async (status) => {
      const { url } = await standIn((response) => response.writeHead(status).end('<html>'));
      expect(await failureOf(open({ url }).whoami())).toMatchObject({ status, code: 'UNEXPECTED_REPLY' });
    });
  });

  describe('failover', () => {
    test('even a write goes to the next node if the first cannot be reached, and later calls start there', async () => {
      const relay = await relayed();
      relay.down();
      const client = open({ url: [relay.url, server.urls.mtls] });
      await client.createGroup({ name: 'failed-over' });
      await client.whoami();
      expect(relay.connections).toBe(1);
    });

    test.each([
      ['drops the connection', (response) => response.destroy(), { code: 'CONNECTION_LOST', mayHaveArrived: true }],
      ['answers 503', (response) => response.writeHead(503, { 'retry-after': 7 }).end(), { retryAfterSeconds: 7 }],
    ])('when a node %s, reads and checks go to the next, and a write is not repeated', async (_, answer, failure) => {
      const { url, seen } = await standIn(answer);
      const client = () => open({ url: [url, server.urls.mtls] });
      expect((await client().whoami()).name).toBe('admin');
      expect((await client().check({ self: true, volume: 'v', permission: 'read' })).reason).toBe('VOLUME_UNKNOWN');
      const writer = client();
      expect(await failureOf(writer.createGroup({ name: 'once' }))).toMatchObject(failure);
      expect(await groupExists('once')).toBe(false);
      await writer.whoami();
      expect(seen).toEqual(['GET', 'POST', 'POST']);
    });

    test('one node is tried again, as often as allowed, but never after a refusal', async () => {
      const flaky = await standIn((response, count) => response.writeHead(count < 3 ? 503 : 200).end('{}'));
      expect(await open({ url: flaky.url }).whoami()).toEqual({});
      for (const [status, tries] of Object.entries({ 503: 2, 429: 1, 403: 1, 500: 1 })) {
        const { url, seen } = await standIn((response) => response.writeHead(Number(status)).end());
        await failureOf(open({ url, retries: 1 }).whoami());
        expect(seen).toHaveLength(tries);
      }
    });

    test('a download in chunks is not begun again once part of it has been handed over', async () => {
      const { url } = await standIn((response) => response.write('part', () => response.socket.end()));
      const chunks = [];
      const download = open({ url: [url, server.urls.mtls] }).downloadInChunks('/pki/ca.pem', (c) =>
        chunks.push(`${c}`),
      );
      expect(await failureOf(download)).toMatchObject({ code: 'CONNECTION_LOST' });
      expect(chunks).toEqual(['part']);
    });
  });

  describe('deadlines', () => {
    test('a write that times out before it is sent is never sent later', async () => {
      const relay = await relayed();
      const client = open({ url: relay.url });
      relay.hold();
      const error = await failureOf(client.createGroup({ name: 'too-late' }, { deadlineMs: 100 }));
      expect(error).toMatchObject({ code: 'TIMEOUT', mayHaveArrived: false });
      relay.open();
      await client.createGroup({ name: 'in-time' });
      expect(await groupExists('too-late')).toBe(false);
    });

    test('a silent node is given up for the next', async () => {
      const silent = await standIn(() => {});
      const client = open({ url: [silent.url, server.urls.mtls], timeoutMs: 500, deadlineMs: 50_000, retries: 50 });
      expect((await client.whoami()).name).toBe('admin');
    });

    test("a call ends with its signal's reason", async () => {
      const { url, seen } = await standIn(() => {});
      const controller = new AbortController();
      const call = failureOf(open({ url }).whoami({}, { signal: controller.signal }));
      await eventually(() => seen.length).toBe(1);
      controller.abort('enough');
      expect(await call).toBe('enough');
    });
  });
});

test('importing certgate/client or certgate/guard loads no server code', async () => {
  const script = "await import('certgate/client'); await import('certgate/guard');";
  const loaded = (await filesLoadedBy(['--input-type=module', '-e', script])).join('\n');
  const found = (pattern) => [...new Set([...loaded.matchAll(pattern)].map(([, name]) => name))].sort();
  expect(found(/\/dist\/(?:src\/)?(?:sdk\/)?(\w+)/g)).toEqual(['api', 'ca', 'client', 'guard', 'policy']);
  expect(found(/.*node_modules\/([^/]+)/g)).toEqual(['undici', 'zod']);
});
