import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect, Socket } from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import Fastify from 'fastify';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { accessOf, createGuard } from '../../../src/sdk/guard/index.js';
import { attachStatements } from '../../support/documents.js';
import { startRelay } from '../../support/relay.js';
import { caller, startServer } from '../../support/server.js';
import { HOST, issue, serviceFiles } from '../../support/storage-service.js';
import { createVolumes, eventually, holder, startGuarded } from './service.js';

let server;
let files;
const admin = () => server.admin.ok;

beforeAll(async () => {
  server = await startServer({ maxBatchSize: 100 });
  await createVolumes(server, { media: ['photos', 'films'] });
  files = await serviceFiles(server, 'store');
});
afterAll(() => server.stop());

async function guarded(options) {
  const service = await startGuarded(server, { ...files, ...options });
  onTestFinished(service.stop);
  return service;
}

async function relayed() {
  const relay = await startRelay(server.config.mtlsPort);
  onTestFinished(relay.close);
  return relay;
}

const reasonFor = (guard, socket) => async () => (await guard.authorize(socket, 'photos', 'read')).reason;
const lossOf = (transfer) => () => transfer.signal.reason?.reason;

describe.each(['strict', 'local', 'synchronous'])('in %s mode', (mode) => {
  let service;
  beforeAll(async () => {
    service = await startGuarded(server, { ...files, mode }, { rejectUnauthorized: false });
  });
  afterAll(() => service.stop());

  /** A client that the guard already lets read photos. */
  async function connected(permissions = ['read', 'write'], fields = {}) {
    const who = await holder(server, 'photos', permissions, fields);
    const ends = await service.dial(who);
    await eventually(reasonFor(service.guard, ends.socket)).toBe('GRANTED');
    return { ...who, ...ends };
  }

  test('allows what is granted, names the client, and refuses the rest', async () => {
    const { socket, name, grant } = await connected(['read']);
    const ask = (...question) => service.guard.authorize(socket, ...question);
    const policy = { type: 'accessPolicy', id: grant.id };
    expect(await ask('photos', 'read')).toEqual({ allowed: true, reason: 'GRANTED', identity: name, policy });
    expect(await ask('photos', 'write')).toEqual({ allowed: false, reason: 'NO_GRANT' });
    expect(await ask('films', 'read')).toEqual({ allowed: false, reason: 'NO_GRANT' });
    expect(await service.guard.begin(socket, 'photos', ['read', 'write'])).toMatchObject({
      allowed: false,
      signal: { aborted: true },
    });
    expect((await service.guard.begin(socket, 'photos', [])).allowed).toBe(false);
  });

  test('a malformed question is denied without harm to those asked beside it', async () => {
    const { socket } = await connected();
    const questions = [
      ['', 'read'],
      ['x'.repeat(5000), 'read'],
      ['a\0b', 'read'],
      ['photos', 'admin'],
      ['photos', 'read', { note: '\0' }],
      ['photos', 'read', { note: { nested: 1 } }],
      ['photos', 'read', { note: 'fine' }],
    ];
    const decisions = await Promise.all(questions.map((question) => service.guard.authorize(socket, ...question)));
    const [unknown, failed] = ['VOLUME_UNKNOWN', 'EVALUATION_ERROR'];
    expect(decisions.map(({ reason }) => reason)).toEqual([
      unknown,
      unknown,
      unknown,
      failed,
      failed,
      failed,
      'GRANTED',
    ]);
  });

  describe("a Deny on the client's address", () => {
    let who;
    beforeEach(async () => {
      who = await connected();
      const deny = (Condition) => ({ Effect: 'Deny', Action: 'volume:*', Resource: '*', Condition });
      const statements = [deny({ IpAddress: { 'aws:SourceIp': '127.0.0.0/8' } }), deny({ NumericEquals: { size: 1 } })];
      await attachStatements(server.admin, { username: who.name }, statements);
      await eventually(reasonFor(service.guard, who.socket)).toBe('EXPLICIT_DENY');
    });

    /** On a server that is not attached, so the guard first sees the connection at its first check. */
    async function unwatched(where) {
      const listener = tls.createServer(service.guard.tlsOptions());
      await once(listener.listen(where), 'listening');
      const raw = connect({ ...where, port: listener.address().port }).on('error', () => {});
      tls.connect({ socket: raw, servername: HOST, ca: server.ca, cert: who.cert, key: who.key }).on('error', () => {});
      const [socket] = await once(listener, 'secureConnection');
      onTestFinished(() => void [raw.destroy(), socket.destroy(), listener.close()]);
      return { raw, socket: socket.on('error', () => {}) };
    }

    test('is not skipped by a context that blanks the address', async () => {
      const given = async (context) => (await service.guard.authorize(who.socket, 'photos', 'read', context)).reason;
      for (const blank of [undefined, null, []])
        expect(await given({ 'aws:SourceIp': blank })).toBe('EVALUATION_ERROR');
      expect(await given({ 'aws:SourceIp': '192.0.2.7', size: undefined })).toBe('GRANTED');
    });

    test('is not skipped by resetting the connection, and leaves a Unix socket alone', async () => {
      const { raw, socket } = await unwatched({ host: '127.0.0.1', port: 0 });
      raw.resetAndDestroy();
      // Where the kernel has not yet passed the reset on, the address is still known.
      expect(await reasonFor(service.guard, socket)()).toBeOneOf(['CONNECTION_CLOSED', 'EXPLICIT_DENY']);
      const local = await unwatched({ path: join(server.dataDir, `${mode}.sock`) });
      expect(await reasonFor(service.guard, local.socket)()).toBe('GRANTED');
    });
  });

  test('a session resumed without a certificate is anonymous, as is a plain socket', async () => {
    const { socket } = await service.dial({ session: await (await service.dial()).ticket });
    expect(socket.isSessionReused()).toBe(true);
    expect(await reasonFor(service.guard, socket)()).toBe('NO_CERTIFICATE');
    expect(await reasonFor(service.guard, new Socket())()).toBe('NO_CERTIFICATE');
  });

  test('a revoked certificate loses its idle connection, and cannot resume its session', async () => {
    const [gone, kept] = [await connected(), await connected()];
    await admin().post(`/v1/certificates/${gone.serial}/revoke`);
    await eventually(() => gone.client.destroyed).toBe(true);
    const { socket } = await service.dial({ session: await gone.ticket });
    expect(socket.isSessionReused()).toBe(true);
    expect(await reasonFor(service.guard, socket)()).toBe('CERTIFICATE_REVOKED');
    expect(kept.client.destroyed).toBe(false);
  });

  test.each([
    ['suspend', 'IDENTITY_SUSPENDED'],
    ['revoke', 'IDENTITY_REVOKED'],
  ])('%s cuts the transfer and closes the connection', async (action, reason) => {
    const { socket, client, name } = await connected();
    const transfer = await service.guard.begin(socket, 'photos', 'read');
    await admin().post(`/v1/identities/${name}/${action}`);
    await eventually(lossOf(transfer)).toBe(reason);
    await eventually(() => client.destroyed).toBe(true);
  });

  test('a transfer is told when its grant is deleted, unless it has ended, and the connection stays', async () => {
    const { socket, client, grant } = await connected();
    const transfer = await service.guard.begin(socket, 'photos', 'read');
    const done = await service.guard.begin(socket, 'photos', 'read');
    done.end();
    await admin().delete(`/v1/access-policies/${grant.id}`);
    await eventually(lossOf(transfer)).toBe('NO_GRANT');
    expect([done.signal.aborted, client.destroyed]).toEqual([false, false]);
  });

  test("a transfer is told when its grant expires by certgate's clock", async () => {
    const { socket } = await connected(['read'], { expiresAt: new Date(Date.now() + 600_000).toISOString() });
    const transfer = await service.guard.begin(socket, 'photos', 'read');
    server.advance(600_000);
    onTestFinished(() => server.advance(-600_000));
    await eventually(lossOf(transfer)).toBe('NO_GRANT');
  });

  test('read-only mode cuts an upload and leaves a download', async () => {
    const { socket } = await connected();
    const [down, up] = await Promise.all(['read', 'write'].map((how) => service.guard.begin(socket, 'photos', how)));
    await admin().put('/v1/settings/storage', { readOnly: true });
    onTestFinished(() => admin().put('/v1/settings/storage', { readOnly: false }));
    await eventually(lossOf(up)).toBe('READ_ONLY');
    expect(down.signal.aborted).toBe(false);
  });

  test('a silent server ends allows and transfers, and the guard recovers by itself', async () => {
    const [relay, who] = [await relayed(), await holder(server, 'photos', ['read'])];
    const { guard, dial, errors } = await guarded({ mode, url: relay.url, leaseMs: 700, timeoutMs: 700 });
    const { socket } = await dial(who);
    let transfer;
    await eventually(async () => {
      transfer = await guard.begin(socket, 'photos', 'read');
      return transfer.allowed;
    }).toBe(true);
    relay.hold();
    await eventually(lossOf(transfer)).toBe('AUTHORITY_UNAVAILABLE');
    await eventually(reasonFor(guard, socket)).toBe('AUTHORITY_UNAVAILABLE');
    await eventually(() => errors.map(String).join()).toMatch(/timed out/);
    relay.open();
    await eventually(reasonFor(guard, socket)).toBe('GRANTED');
  });

  test('starts while certgate is away, and denies until it is back and once it is closed', async () => {
    const [relay, who] = [await relayed(), await holder(server, 'photos', ['read'])];
    relay.down();
    const { guard, dial } = await guarded({ mode, url: relay.url });
    const { socket } = await dial(who);
    expect(await reasonFor(guard, socket)()).toBe('AUTHORITY_UNAVAILABLE');
    relay.open();
    await eventually(reasonFor(guard, socket)).toBe('GRANTED');
    const transfer = await guard.begin(socket, 'photos', 'read');
    await guard.close();
    expect([await reasonFor(guard, socket)(), lossOf(transfer)()]).toEqual(Array(2).fill('AUTHORITY_UNAVAILABLE'));
  });

  test('a service without the role cannot start, and one that is suspended stops allowing', async () => {
    const member = await serviceFiles(server, `member-${mode}`, 'member');
    await expect(createGuard({ ...member, mode })).rejects.toMatchObject({ status: 403, code: 'NOT_ALLOWED' });
    const who = await holder(server, 'photos', ['read']);
    const { guard, dial } = await guarded({ ...(await serviceFiles(server, mode)), mode, leaseMs: 600_000 });
    const { socket } = await dial(who);
    expect(await reasonFor(guard, socket)()).toBe('GRANTED');
    await admin().post(`/v1/identities/${mode}/suspend`);
    await eventually(reasonFor(guard, socket)).toBe('AUTHORITY_UNAVAILABLE');
  });
});

describe('strict batches', () => {
  test('a check made after a suspension never shares the answer of one sent before it', async () => {
    const [relay, who] = [await relayed(), await holder(server, 'photos', ['read'])];
    const { guard, dial } = await guarded({ url: relay.url });
    const { socket } = await dial(who);
    const askers = countDecisions(who.name);
    // Leaves the guard with connections to spare, so that holding replies holds up no handshake.
    await Promise.all(Array.from({ length: 400 }, reasonFor(guard, socket)));
    relay.hold();
    const before = reasonFor(guard, socket)();
    await eventually(askers).toBe(401);
    await admin().post(`/v1/identities/${who.name}/suspend`);
    const after = reasonFor(guard, socket)();
    relay.open();
    expect(await before).toBe('GRANTED');
    expect(await after).toMatch(/IDENTITY_SUSPENDED/);
  });

  test("concurrent checks share requests, within the node's limit on a batch, and each gets its own answer", async () => {
    const { guard, dial } = await guarded({});
    const { socket } = await dial(await holder(server, 'photos', ['read']));
    const { replica } = server.core;
    const { current } = replica;
    let requests = 0;
    replica.current = () => {
      requests++;
      return current();
    };
    onTestFinished(() => (replica.current = current));
    const volumes = Array.from({ length: 2600 }, (_, index) => (index % 3 ? 'photos' : 'films'));
    const decisions = await Promise.all(volumes.map((volume) => guard.authorize(socket, volume, 'read')));
    expect(decisions.map(({ reason }) => reason)).toEqual(
      volumes.map((v) => (v === 'photos' ? 'GRANTED' : 'NO_GRANT')),
    );
    expect(requests).toBeLessThan(260);
  });

  function countDecisions(subject) {
    const { decided } = server.core;
    let count = 0;
    server.core.decided = (event) => {
      if (event.subject === subject) count++;
      decided(event);
    };
    onTestFinished(() => (server.core.decided = decided));
    return () => count;
  }
});

describe.each(['node:http', 'fastify'])('the middleware for %s', (framework) => {
  let [guard, listener, url] = [];
  const reached = [];

  function answer(request, response) {
    const { signal, ...access } = accessOf(request);
    reached.push(signal);
    response.writeHead(200, { 'content-type': 'application/json' });
    if (access.path[0] === 'endless') response.write(' ');
    else response.end(JSON.stringify(access));
  }

  beforeAll(async () => {
    guard = await createGuard({ ...files, timeoutMs: 20_000, leaseMs: 20_000 });
    if (framework === 'fastify') {
      const app = Fastify({ https: guard.tlsOptions() });
      app.addHook('onRequest', guard.fastifyHook({ prefix: '/files' }));
      // A slow hook is what would let a refused request through to its handler.
      app.addHook('onSend', () => new Promise((resolve) => setTimeout(resolve, 5)));
      await app.all('/*', (request, reply) => answer(request, reply.hijack().raw)).ready();
      listener = app.server;
    } else {
      const admit = guard.middleware({ prefix: '/files' });
      listener = createServer(guard.tlsOptions(), (req, res) => admit(req, res, () => answer(req, res)));
    }
    await once(guard.attach(listener).listen(0, '127.0.0.1'), 'listening');
    url = `https://127.0.0.1:${listener.address().port}`;
  });
  afterAll(() => {
    listener.close().closeAllConnections();
    return guard.close();
  });
  const as = ({ cert, key }) => caller(url, { ca: server.ca, cert, key, servername: HOST });

  test('tells the handler what was allowed, and keeps refused requests from it', async () => {
    const who = await holder(server, 'photos', ['read']);
    const client = as(who);
    expect(await client.ok.get('/files/photos/a%20b/c?x=/..')).toEqual({
      identity: who.name,
      volume: 'photos',
      permissions: ['read'],
      path: ['a b', 'c'],
    });
    reached.length = 0;
    expect(await client.delete('/files/photos/a')).toMatchObject({ status: 403, body: { code: 'NO_GRANT' } });
    expect(await client.get('/files/photos/../films/a')).toMatchObject({ status: 403, body: { code: 'UNSAFE_PATH' } });
    expect(await client.get('/photos/a')).toMatchObject({ status: 403, body: { code: 'NO_VOLUME' } });
    expect(reached).toEqual([]);
  });

  test('destroys a response whose grant has gone, even if the handler pays no heed', async () => {
    const who = await holder(server, 'photos', ['read']);
    reached.length = 0;
    const download = expect(as(who).get('/files/photos/endless')).rejects.toThrow(/aborted|hang up/);
    await eventually(() => reached.length).toBe(1);
    await admin().delete(`/v1/access-policies/${who.grant.id}`);
    await download;
    expect(reached[0].reason).toMatchObject({ name: 'AccessLostError', reason: 'NO_GRANT' });
  });
});

describe('TLS', () => {
  test('follows renewed files, and keeps the old pair while only half of the new one is there', async () => {
    const own = await serviceFiles(server, 'renewing');
    const { guard, dial, errors } = await guarded({ ...own, refreshMs: 50 });
    const who = await holder(server, 'photos', ['read']);
    const [{ serial: oldSerial }] = (await admin().get('/v1/certificates?identity=renewing')).items.filter(
      ({ usage }) => usage === 'client',
    );
    const [client, shown] = [await issue(server, 'renewing'), await issue(server, 'renewing', 'server')];
    writeFileSync(own.server.certFile, shown.cert);
    await eventually(() => errors.map(String).join()).toMatch(/server-key.pem is not the key of/);
    expect(await reasonFor(guard, (await dial(who)).socket)()).toBe('GRANTED');

    // As Windows saves them.
    const saved = (pem) => Buffer.from(`\uFEFF${pem.replaceAll('\n', '\r\n')}`, 'utf16le');
    writeFileSync(own.certFile, saved(client.cert));
    writeFileSync(own.keyFile, saved(client.key));
    writeFileSync(own.server.keyFile, shown.key);
    await admin().post(`/v1/certificates/${oldSerial}/revoke`);
    await eventually(() => guard.tlsOptions().cert).toBe(shown.cert);
    const { socket } = await dial(who);
    expect(socket.getX509Certificate().toString()).toBe(shown.certificate);
    await eventually(reasonFor(guard, socket)).toBe('GRANTED');
  });

  test('with CRLs, turns a suspended identity away at the handshake', async () => {
    const [who, other] = [await holder(server, 'photos', ['read']), await holder(server, 'photos', ['read'])];
    await admin().post(`/v1/identities/${who.name}/suspend`);
    const { guard, dial } = await guarded({ crls: true });
    expect(guard.tlsOptions().crl).toHaveLength(2);
    expect((await dial(other)).socket.authorized).toBe(true);
    await expect(dial(who)).rejects.toThrow();
  });

  test('names a file that it cannot use, and a setting that makes no sense', async () => {
    await expect(createGuard({ ...files, keyFile: files.certFile })).rejects.toThrow(
      /client.pem: expected a private key/,
    );
    await expect(createGuard({ ...files, mode: 'lax' })).rejects.toThrow(/mode/);
    await expect(createGuard({ ...files, leaseMs: Number.NaN })).rejects.toThrow(/leaseMs/);
  });

  test('accepts certificates under a new root, of which its own file knows nothing', async () => {
    const who = await holder(server, 'photos', ['read']);
    const { guard, dial } = await guarded({ refreshMs: 50 });
    await admin().post('/v1/authorities/rotate-root', { afterSeconds: 0 });
    const { certificate, key } = await issue(server, who.name);
    await eventually(() => guard.tlsOptions().ca).toBe((await server.http.get('/pki/ca.pem')).body);
    expect(guard.tlsOptions().ca).not.toBe(readFileSync(files.caFile, 'utf8'));
    const { socket } = await dial({ cert: certificate, key });
    await eventually(reasonFor(guard, socket)).toBe('GRANTED');
  });
});
