import { exec } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { scratchDir } from '../../../support/command.js';
import { lacks } from '../../../support/programs.js';
import { EST, estServer } from './est-server.js';

const { server, newToken } = estServer();
const scratch = scratchDir();
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe.skipIf(lacks('curl', 'openssl'))('curl and openssl', () => {
  const shell = async (script) => {
    const env = { PATH: process.env.PATH, EST: server.urls.public + EST, MTLS: server.urls.mtls };
    return (await promisify(exec)(`set -e\n${script}`, { cwd: scratch, env })).stdout;
  };
  const UNPACK = 'openssl base64 -d | openssl pkcs7 -inform DER -print_certs';
  const POST = 'curl -sS --cacert trust.pem -H "Content-Type: application/pkcs10"';
  const request = (file, subject) =>
    shell(`openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${file}.key -subj '${subject}' \
      -outform DER | openssl base64 > ${file}.b64`);
  const leafIn = (file) => new X509Certificate(readFileSync(join(scratch, file)));

  beforeAll(async () => {
    copyFileSync(join(server.dataDir, 'ca.pem'), join(scratch, 'ca.pem'));
    await shell(`curl -fsS --cacert ca.pem $EST/cacerts | ${UNPACK} > trust.pem`);
  });

  it('fetch the CAs, enrol, wait for approval, collect, and re-enrol with a new key', async () => {
    const blocks = (text) => text.match(/-----BEGIN[^-]+-----[^-]+/g);
    expect(blocks(readFileSync(join(scratch, 'trust.pem'), 'utf8'))).toEqual(blocks(server.ca));

    await request('first', '/O=Example/CN=switch-1');
    const waiting = await shell(`${POST} -i --data-binary @first.b64 $EST/simpleenroll`);
    expect(waiting).toMatch(/^HTTP\/1.1 202 .*^retry-after: 30\r$/ms);
    const [fingerprint] = /[0-9a-f]{64}/.exec(waiting);
    await server.admin.ok.post('/v1/identities/switch-1/approve', { fingerprint });
    await shell(`${POST} -f --data-binary @first.b64 $EST/simpleenroll | ${UNPACK} > first.pem`);
    expect(await shell('openssl verify -CAfile trust.pem -purpose sslclient first.pem')).toBe('first.pem: OK\n');

    await request('second', '/CN=switch-1');
    await shell(`${POST} -f --cert first.pem --key first.key -d @second.b64 $MTLS${EST}/simplereenroll \
      | ${UNPACK} > second.pem`);
    expect(leafIn('second.pem').publicKey.equals(leafIn('first.pem').publicKey)).toBe(false);
    const whoami = await shell('curl -fsS --cacert trust.pem --cert second.pem --key second.key $MTLS/v1/whoami');
    expect(JSON.parse(whoami)).toMatchObject({ name: 'switch-1', kind: 'machine' });
  });

  it('enrol at once with a token, also when it is sent only after a challenge', async () => {
    const token = await newToken({ maxUses: 2 });
    for (const [name, how] of [
      ['eager', '$EST/simpleenroll'],
      ['asked', '--anyauth $EST/token/simpleenroll'],
    ]) {
      await request(name, `/CN=${name}`);
      await shell(`${POST} -f -u est:${token} --data-binary @${name}.b64 ${how} | ${UNPACK} > ${name}.pem`);
      expect(leafIn(`${name}.pem`).subject).toBe(`CN=${name}`);
    }
  });

  it.each(['/O=Example', '/CN=alice/CN=admin', '/CN=a*'])(
    'are told that the subject %s names nobody',
    async (subject) => {
      await request('bad', subject);
      const text = await shell(`${POST} -w '%{http_code}' --data-binary @bad.b64 $EST/simpleenroll`);
      expect(text).toMatch(/^INVALID_NAME: the CSR.*\n400$/);
    },
  );
});
