import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { Agent as HttpAgent, request as httpRequest } from 'node:http';
import { Agent, request as httpsRequest } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createCsr, generateKey } from '../../ca/index.js';
import { loadConfig } from '../../src/core/config/load.js';
import { openNode, startNode } from '../../src/server/node.js';
import { credentialsWithoutLineage } from './lineage.js';
import { packEverything } from './packed.js';
import { freePorts } from './ports.js';
import { createDatabase } from './postgres.js';

export async function newKey(commonName = 'test', type = undefined) {
  const key = generateKey(type);
  return { key: key.export({ format: 'pem', type: 'pkcs8' }), csr: await createCsr(key, commonName) };
}

/** A reply in brief: `201`, or `403 NOT_ALLOWED`. */
export async function outcome(reply) {
  const { status, body } = await reply;
  return status >= 400 && body?.code ? `${status} ${body.code}` : String(status);
}

let lastName = 0;

/** A name that nothing in this test file has yet. */
export const unique = (stem = 'n') => `${stem}-${++lastName}`;

/**
 * Someone who calls one listener over kept-alive connections. `get`, `post`, `put`, `patch` and `delete` take a path, a
 * body (JSON unless it is a string or a Buffer) and headers, and give `{status, headers, body, bytes}`. The same
 * methods on `ok` give the body alone, and throw unless the status is 2xx.
 */
export function caller(url, { headers: always = {}, ...tls } = {}) {
  const secure = url.startsWith('https');
  const agent = secure ? new Agent({ keepAlive: true, ...tls }) : new HttpAgent({ keepAlive: true });
  const send = (method, path, body = undefined, extra = {}) =>
    new Promise((resolve, reject) => {
      const payload =
        body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
      const typed = payload !== undefined && {
        'content-type': 'application/json',
        'content-length': Buffer.byteLength(payload),
      };
      const options = { method, path, agent, family: 4, headers: { ...typed, ...always, ...extra } };
      const request = (secure ? httpsRequest : httpRequest)(url, options, async (response) => {
        const bytes = await response.toArray().then(Buffer.concat, reject);
        const { statusCode: status, headers } = response;
        const isJson = bytes?.length > 0 && /[/+]json/.test(headers['content-type'] ?? '');
        resolve({ status, headers, bytes, body: isJson ? JSON.parse(bytes) : bytes?.toString() });
      });
      request.on('error', reject).end(payload);
    });
  const succeed = async (method, path, ...rest) => {
    const { status, body } = await send(method, path, ...rest);
    if (status >= 300) throw new Error(`${method} ${path} gave ${status}: ${JSON.stringify(body)}`);
    return body;
  };
  const methods = (call) =>
    Object.fromEntries(
      ['get', 'post', 'put', 'patch', 'delete'].map((name) => [name, call.bind(null, name.toUpperCase())]),
    );
  return { url, ...tls, send, ...methods(send), ok: methods(succeed), close: () => agent.destroy() };
}

/** The callers of a running server, in this process or another. */
export function reach({ dataDir, mtlsPort, publicPort, httpPort }, adminDir = dataDir) {
  const read = (folder, file) => readFileSync(join(folder, file), 'utf8');
  const urls = {
    mtls: `https://localhost:${mtlsPort}`,
    public: `https://localhost:${publicPort}`,
    http: `http://localhost:${httpPort}`,
  };
  const callers = [];
  const open = (url, options) => {
    callers.push(caller(url, { ca: read(dataDir, 'ca.pem'), ...options }));
    return callers.at(-1);
  };
  const withCertificate = ({ cert, key }) => open(urls.mtls, { cert, key });
  const admin = withCertificate({ cert: read(adminDir, 'admin.pem'), key: read(adminDir, 'admin-key.pem') });
  return {
    dataDir,
    urls,
    ca: read(dataDir, 'ca.pem'),
    admin,
    anonymous: open(urls.public),
    http: open(urls.http),
    withCertificate,
    withAuthorization: (authorization) => open(urls.public, { headers: { authorization } }),
    /** Has the admin create and approve an identity, and gives a caller with its `name`, `cert`, `key` and `serial`. */
    async identity(name, fields = {}) {
      const path = `/v1/identities/${encodeURIComponent(name)}`;
      await admin.ok.post('/v1/identities', { name, ...fields });
      await admin.ok.post(`${path}/approve`);
      const { key, csr } = await newKey();
      const { certificate, chain, serial } = await admin.ok.post(`${path}/certificates`, { csr });
      return { ...withCertificate({ cert: certificate + chain, key }), name, serial, certificate };
    },
    hangUp() {
      for (const one of callers) one.close();
    },
  };
}

/**
 * A node in this process, on real TLS and a fresh database of the shared PostgreSQL. `settings` are keyed like the
 * flags. With `beside`, it is a further node on that server's database. `advance` moves this node's clock, though not
 * the one by which TLS judges certificates.
 */
export async function startServer(settings = {}, { beside = undefined, log = undefined } = {}) {
  const dataDir = mkdtempSync(join(tmpdir(), 'certgate-'));
  const database = beside || settings.databaseUrl ? undefined : await createDatabase();
  const shared = beside && {
    databaseUrl: beside.config.databaseUrl,
    masterKeyFile: join(beside.dataDir, 'master.key'),
  };
  const flags = {
    dataDir,
    databaseUrl: database?.url,
    logLevel: 'error',
    drainDelayMs: 0,
    passwordIterations: 1000,
    ...(await freePorts()),
    ...shared,
    ...settings,
  };
  const config = loadConfig(flags, {});
  if (!beside) await (await openNode(config, 'init', { log })).stop();
  let offset = 0;
  const node = await startNode(config, { clock: () => Date.now() + offset, log });
  if (process.env.TEST_PACKED) packEverything(node.core.replica.entities);
  const callers = reach(config, beside?.dataDir);
  return {
    ...callers,
    config,
    core: node.core,
    runJob: node.runJob,
    advance: (ms) => (offset += ms),
    /** Runs `work` with the clock moved forward, and then moves it back. */
    async later(ms, work) {
      offset += ms;
      try {
        return await work();
      } finally {
        offset -= ms;
      }
    },
    async stop() {
      callers.hangUp();
      const unrecorded = database ? await credentialsWithoutLineage(node.core) : [];
      await node.stop();
      await database?.drop();
      rmSync(dataDir, { recursive: true, force: true });
      if (unrecorded.length > 0) throw new Error(`No lineage was recorded for ${unrecorded.join(', ')}`);
    },
  };
}
