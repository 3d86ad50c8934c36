import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { adminEnv, certgate, scratchDir } from '../../../support/command.js';
import { findProgram, lacks } from '../../../support/programs.js';
import { startServer } from '../../../support/server.js';
import { bind, createActive } from './client.js';

const PATIENCE_MS = 240_000;
let server;
let scratch;

beforeAll(async () => {
  server = await startServer({ mtlsOnly: true });
  scratch = scratchDir();
  mkdirSync(join(scratch, 'webroot'));
});

afterAll(async () => {
  await server?.stop();
  rmSync(scratch, { recursive: true, force: true });
});

const directory = () => `${server.urls.public}/acme/directory`;
const read = (file) => readFileSync(join(scratch, file), 'utf8');
const leafIn = (file) => new X509Certificate(read(file));
const inventory = ({ serialNumber }) => server.admin.ok.get(`/v1/certificates/${serialNumber}`);
const domains = (names) => names.flatMap((name) => ['-d', name]);

/** With none of the user's variables, so that no proxy or other server comes into it. */
function run(program, args) {
  const ca = join(server.dataDir, 'ca.pem');
  const trust = { REQUESTS_CA_BUNDLE: ca, LEGO_CA_CERTIFICATES: ca };
  const env = { PATH: process.env.PATH, HOME: scratch, AWS_EC2_METADATA_DISABLED: 'true', ...trust };
  return promisify(execFile)(findProgram(program), args, { cwd: scratch, env });
}

async function verifiesFor(host, file) {
  const trust = ['-CAfile', join(server.dataDir, 'ca.pem')];
  const { stdout } = await run('openssl', [
    'verify',
    ...trust,
    '-purpose',
    'sslserver',
    '-verify_hostname',
    host,
    file,
  ]);
  return stdout.includes(': OK');
}

describe.skipIf(lacks('certbot', 'openssl'))('certbot', { timeout: PATIENCE_MS }, () => {
  const certbot = (...args) => {
    const folders = ['config', 'work', 'logs'].flatMap((kind) => [`--${kind}-dir`, join(scratch, 'certbot', kind)]);
    return run('certbot', [...args, '--server', directory(), '--non-interactive', ...folders]);
  };

  it('obtains, renews and revokes, by its account and by the key, and then unregisters', async () => {
    const names = ['files.example.test', 'backup.example.test'];
    await createActive(server, 'file-server', { dnsNames: names });
    const { id, hmacKey } = await bind(server.admin, 'file-server');
    const account = [
      '--eab-kid',
      id,
      '--eab-hmac-key',
      hmacKey,
      '--agree-tos',
      '--no-eff-email',
      '-m',
      'ops@example.test',
    ];
    await certbot('certonly', '--webroot', '-w', 'webroot', ...domains(names), ...account);
    const live = `certbot/config/live/${names[0]}`;
    const first = leafIn(`${live}/cert.pem`);
    expect(await verifiesFor(names[1], `${live}/fullchain.pem`)).toBe(true);

    await certbot('renew', '--force-renewal', '--no-random-sleep-on-renew');
    const renewed = leafIn(`${live}/cert.pem`);
    expect(renewed.serialNumber).not.toBe(first.serialNumber);
    expect(renewed.subjectAltName).toBe(first.subjectAltName);

    const revoke = (...args) => certbot('revoke', '--no-delete-after-revoke', ...args);
    const old = (file) => `certbot/config/archive/${names[0]}/${file}1.pem`;
    await revoke('--cert-path', old('cert'), '--key-path', old('privkey'), '--reason', 'keycompromise');
    expect(await inventory(first)).toMatchObject({ status: 'revoked', revocationReason: 'keyCompromise' });
    await revoke('--cert-path', `${live}/cert.pem`, '--reason', 'cessationofoperation');
    expect(await inventory(renewed)).toMatchObject({ status: 'revoked', revocationReason: 'cessationOfOperation' });

    await certbot('unregister');
    const { items } = await server.admin.ok.get('/v1/acme-bindings?identity=file-server');
    expect(items).toMatchObject([{ status: 'deactivated', account: { contact: ['mailto:ops@example.test'] } }]);
  });
});

describe.skipIf(lacks('lego', 'openssl'))('lego', { timeout: PATIENCE_MS }, () => {
  const RENEW = ['renew', '--days', '365', '--no-random-sleep'];
  const legoFor = (names, { id, hmacKey, identity }) => {
    const account = [
      '--server',
      directory(),
      '--email',
      `${identity}@example.test`,
      '--eab',
      '--kid',
      id,
      '--hmac',
      hmacKey,
    ];
    const rest = ['--accept-tos', '--path', 'lego', '--http', '--http.webroot', 'webroot', ...domains(names)];
    return (...args) => run('lego', [...account, ...rest, ...args]);
  };

  it('obtains, renews into the same file and revokes, and gets nothing while suspended', async () => {
    const names = ['s3.example.test', 'objects.example.test'];
    await createActive(server, 'gateway', { dnsNames: names.toReversed() });
    const lego = legoFor(names, await bind(server.admin, 'gateway'));
    const file = `lego/certificates/${names[0]}.crt`;
    await lego('run');
    const first = leafIn(file);
    expect(await verifiesFor(names[1], file)).toBe(true);

    await server.admin.ok.post('/v1/identities/gateway/suspend');
    await expect(lego(...RENEW)).rejects.toThrow('"gateway" is suspended');
    await server.admin.ok.post('/v1/identities/gateway/resume');
    await lego(...RENEW);
    const renewed = leafIn(file);
    expect(renewed.serialNumber).not.toBe(first.serialNumber);

    await legoFor([names[0]], { identity: 'gateway', id: 'spent', hmacKey: 'spent' })('revoke', '--reason', '4');
    expect(await inventory(renewed)).toMatchObject({ status: 'revoked', revocationReason: 'superseded' });
    expect((await inventory(first)).status).toBe('valid');
  });

  it('obtains and renews a client certificate with a binding that the command made, listed and deleted', async () => {
    const acme = (...args) => certgate(['acme', ...args], { env: adminEnv(server) });
    await createActive(server, 'worker-7');
    const { stdout } = await acme('bind', 'worker-7', '--ttl', '1h');
    const [id, hmacKey] = ['key id', 'HMAC key'].map((field) => new RegExp(`^${field} +(\\S+)`, 'm').exec(stdout)[1]);
    const lego = legoFor(['worker-7'], { id, hmacKey, identity: 'worker-7' });
    await lego('run');
    await lego(...RENEW);
    const [cert, key] = ['crt', 'key'].map((ending) => read(`lego/certificates/worker-7.${ending}`));
    expect((await server.withCertificate({ cert, key }).ok.get('/v1/whoami')).name).toBe('worker-7');

    expect((await acme('list', '--identity', 'worker-7')).stdout).toMatch(new RegExp(`${id} +worker-7 +client +bound`));
    expect((await acme('delete', id)).code).toBe(0);
    await expect(lego(...RENEW)).rejects.toThrow('accountDoesNotExist');
  });
});
