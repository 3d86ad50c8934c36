import { execFile, spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync } from 'node:fs';
import { connect } from 'node:tls';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { adminEnv, certgate } from '../../../support/command.js';
import { freePorts } from '../../../support/ports.js';
import { findProgram, lacks, skipLoudly } from '../../../support/programs.js';
import { newKey, startServer } from '../../../support/server.js';
import { bind, createActive } from '../acme/client.js';
import { activeOf, desk } from './peers.js';

const tools = desk();
const { folder, openssl, path, read, write } = tools;
const EASY_RSA = '/usr/share/easy-rsa/easyrsa';
let server;

/** None of the user's variables, so that no proxy or other server comes into it. */
const env = { PATH: process.env.PATH, HOME: folder, AWS_EC2_METADATA_DISABLED: 'true' };
const run = (program, args, more = {}) => promisify(execFile)(program, args, { cwd: folder, env: { ...env, ...more } });

beforeAll(async () => {
  server = await startServer();
  write({ 'root.pem': (await activeOf(server.admin, 'root')).certificate });
});
afterAll(() => server?.stop());

/** What Caddy staples for this certificate. It staples only what Go's library has verified. */
async function stapledByCaddy(files) {
  const { publicPort: port } = await freePorts();
  const site = { listen: [`127.0.0.1:${port}`], automatic_https: { disable: true }, tls_connection_policies: [{}] };
  const apps = { tls: { certificates: { load_files: [files] } }, http: { servers: { site } } };
  write({ 'caddy.json': JSON.stringify({ admin: { disabled: true, config: { persist: false } }, apps }) });
  const caddy = spawn(findProgram('caddy'), ['run', '--config', 'caddy.json'], { cwd: folder, env });
  const ended = once(caddy, 'close');
  let log = '';
  try {
    await new Promise((resolve, reject) => {
      caddy.stderr.on('data', (text) => {
        log += text;
        if (log.includes('serving initial configuration')) resolve();
      });
      void ended.then(() => reject(new Error(log)));
    });
    const socket = connect({
      host: '127.0.0.1',
      port,
      servername: 'files.example.test',
      ca: server.ca,
      requestOCSP: true,
    });
    const [[staple]] = await Promise.all([once(socket, 'OCSPResponse'), once(socket, 'secureConnect')]);
    socket.destroy();
    return { staple, log };
  } finally {
    caddy.kill();
    await ended;
  }
}

describe.skipIf(lacks('caddy'))('Caddy', () => {
  it('verifies and staples an OCSP answer, which OpenSSL verifies given the root alone', async () => {
    await createActive(server, 'files', { dnsNames: ['files.example.test'] });
    const { key, csr } = await newKey();
    const { certificate, chain } = await server.admin.ok.post('/v1/identities/files/certificates', {
      csr,
      usage: 'server',
    });
    write({ 'site.pem': certificate + chain, 'site.key': key });
    const { staple, log } = await stapledByCaddy({ certificate: 'site.pem', key: 'site.key' });
    expect(log).not.toContain('no OCSP stapling');
    write({ staple });
    const text = await openssl('ocsp -respin staple -CAfile root.pem -no-CApath -no-CAstore -resp_text');
    expect(text).toContain('Response verify OK');
    expect(text).toContain('Cert Status: good');
  });
});

describe.skipIf(lacks('dehydrated', 'curl'))('dehydrated', () => {
  it('obtains a client certificate, leaves it while it is fresh, and renews it when it is due', async () => {
    await createActive(server, 'worker-7');
    const { id, hmacKey } = await bind(server.admin, 'worker-7');
    mkdirSync(path('challenges'));
    const dehydrated = async (renewDays, ...args) => {
      const settings = {
        CA: `${server.urls.public}/acme/directory`,
        CURL_OPTS: `--cacert ${path('root.pem')}`,
        BASEDIR: folder,
        WELLKNOWN: path('challenges'),
        EAB_KID: id,
        EAB_HMAC_KEY: hmacKey,
        KEYSIZE: 2048,
        RENEW_DAYS: renewDays,
      };
      write({
        config: Object.entries(settings)
          .map(([name, value]) => `${name}="${value}"\n`)
          .join(''),
      });
      await run(findProgram('dehydrated'), [
        '--config',
        path('config'),
        '--accept-terms',
        '--cron',
        '-d',
        'worker-7',
        ...args,
      ]);
      return new X509Certificate(read('certs/worker-7/cert.pem')).serialNumber;
    };
    const first = await dehydrated(10);
    expect(await dehydrated(10)).toBe(first);
    expect(await dehydrated(40)).not.toBe(first);
    const client = server.withCertificate({
      cert: read('certs/worker-7/fullchain.pem'),
      key: read('certs/worker-7/privkey.pem'),
    });
    expect((await client.ok.get('/v1/whoami')).name).toBe('worker-7');
  });
});

function lacksEasyRsa() {
  if (!existsSync(EASY_RSA)) skipLoudly('easy-rsa not installed');
  return !existsSync(EASY_RSA);
}

describe.skipIf(lacksEasyRsa())('easy-rsa', () => {
  it('signs our request, and its PKCS#7 file and CRL are imported as it wrote them', async () => {
    const easyRsa = (args) => run(EASY_RSA, ['--batch', '--use-algo=ec', ...args.split(' ')]);
    const ca = (args) => certgate(['ca', ...args.split(' ')], { env: adminEnv(server), cwd: folder });
    await ca('request --out ours.csr');
    for (const step of ['init-pki', 'build-ca nopass', 'import-req ours.csr ours', 'sign-req ca ours'])
      await easyRsa(step);
    for (const step of ['gen-crl', 'export-p7 ours']) await easyRsa(step);
    expect(await ca('import pki/issued/ours.p7b --crl pki/crl.pem --now')).toMatchObject({ code: 0 });

    const { cert } = await server.identity('under-easy-rsa');
    write({ 'leaf.pem': cert, ...(await tools.published(server)) });
    const check =
      'verify -purpose sslclient -crl_check_all -CAfile pki/ca.crt -CRLfile crls.pem -untrusted leaf.pem leaf.pem';
    expect(await openssl(check)).toBe('leaf.pem: OK\n');
    const url = `${server.urls.http}/pki/ocsp`;
    const answer = await openssl(`ocsp -issuer pki/issued/ours.crt -cert leaf.pem -CAfile pki/ca.crt -url ${url}`);
    expect(answer).toContain('Response verify OK');
    expect(answer).toContain('leaf.pem: good');
  });
});
