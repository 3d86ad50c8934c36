import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { adminEnv, certgate } from '../../../support/command.js';
import { newKey, startServer } from '../../../support/server.js';
import { AcmeClient, bind, createActive, outcome } from '../acme/client.js';
import { activeOf, desk, refusal, warningsOf } from './peers.js';

// A company's CA that permits only some names, and publishes its CRL in parts.

const tools = desk();
const { openssl, path, read, write } = tools;
const CA = 'basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign';
let [server, jane] = [];

const command = (args, env = {}) =>
  certgate(args.split(' '), { env: { ...adminEnv(server), ...env }, cwd: tools.folder });
const crlOfPart = (part) => openssl(`ca -config pki.cnf -name root -gencrl -crlexts part${part} -out part${part}.crl`);

beforeAll(async () => {
  server = await startServer();
  jane = await server.identity('jane.doe');
  const part = (n) => `[part${n}]\nissuingDistributionPoint=critical,@scope${n}
[scope${n}]\nfullname=URI:http://pki.test/${n}.crl\nonlyCA=TRUE\n`;
  write({
    'root.txt': '',
    'root.number': '01',
    'pki.cnf': `[root]\ndatabase=root.txt\ncrlnumber=root.number\ncertificate=root.pem\nprivate_key=root.key
default_md=sha256\ndefault_crl_days=30\n${part(1)}${part(2)}[issuing]\n${CA}\ncrlDistributionPoints=URI:http://pki.test/1.crl
nameConstraints=critical,permitted;DNS:localhost,permitted;DNS:corp.example.test`,
    'ours.csr': (await server.admin.ok.post('/v1/authorities/requests')).csr,
  });
  await openssl(
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout root.key -out root.pem -subj /CN=Company -days 900 -addext keyUsage=critical,keyCertSign,cRLSign -addext crlDistributionPoints=URI:http://pki.test/1.crl',
  );
  await openssl(
    'x509 -req -in ours.csr -CA root.pem -CAkey root.key -days 400 -extfile pki.cnf -extensions issuing -out ours.pem',
  );
});
afterAll(() => server?.stop());

describe("a company's CA with name constraints and a partitioned CRL", () => {
  it('is not imported with the part of the CRL that speaks of others', async () => {
    await crlOfPart(2);
    await openssl('crl2pkcs7 -nocrl -certfile ours.pem -certfile root.pem -out chain.p7b');
    const { code, stderr } = await command('ca import chain.p7b --crl part2.crl');
    expect(stderr).toContain('give the CRL that this certificate names');
    expect(code).not.toBe(0);
  });

  it('is imported from one PKCS#7 file in DER, and names those that it will refuse', async () => {
    await crlOfPart(1);
    await openssl('crl2pkcs7 -in part1.crl -certfile root.pem -certfile ours.pem -outform der -out chain.p7b');
    const { stdout } = await command('ca import chain.p7b --json');
    const { id, state } = JSON.parse(stdout);
    expect(state).toBe('pending');
    expect(await warningsOf(server.admin)).toEqual([
      { code: 'CA_FORBIDS_NAMES', detail: expect.stringContaining('client certificates for jane.doe;') },
    ]);
    await server.admin.ok.post(`/v1/authorities/${id}/activate`);
    expect((await activeOf(server.admin, 'root')).name).toBe('Company');
  });

  it('does not let a later part for others replace its CRL', async () => {
    await crlOfPart(2);
    expect(refusal(await server.admin.post('/v1/crls/import', { crls: read('part2.crl') }))).toBe(
      '400 CRL_UNSUPPORTED',
    );
  });

  it.each(['node-1', 'n1.corp.example.test'])(
    'gives %s a certificate that OpenSSL and our port accept',
    async (name) => {
      const machine = await server.identity(name);
      expect(await tools.verify(machine.cert, await tools.published(server))).toBe('OK');
      expect((await machine.ok.get('/v1/whoami')).name).toBe(name);
    },
  );

  it('refuses n1.lan with the cause, over REST and at the ACME order', async () => {
    await createActive(server, 'n1.lan');
    const reply = await server.admin.post('/v1/identities/n1.lan/certificates', { csr: (await newKey()).csr });
    expect(refusal(reply)).toBe('400 NAME_CONSTRAINED');
    expect(reply.body.detail).toContain('forbid the name "n1.lan"');
    const client = new AcmeClient(server);
    await client.register(await bind(server.admin, 'n1.lan'));
    const order = await client.order(['n1.lan']);
    expect(outcome(order)).toBe('403 rejectedIdentifier');
    expect(order.body.detail).toContain('name constraints');
  });

  it('leaves out of an ACME client certificate the DNS name that would void it', async () => {
    await createActive(server, 'worker-7');
    const client = new AcmeClient(server);
    await client.register(await bind(server.admin, 'worker-7'));
    const { pem } = await client.obtain(['worker-7']);
    expect(await tools.verify(pem, await tools.published(server))).toBe('OK');
  });

  it('leaves jane.doe her working certificate when she renews', async () => {
    write({ 'jane.pem': jane.cert, 'jane-key.pem': jane.key });
    const { code, stderr } = await command('cert renew', {
      CERTGATE_CERT: path('jane.pem'),
      CERTGATE_KEY: path('jane-key.pem'),
    });
    expect(stderr).toContain('name constraints');
    expect(code).not.toBe(0);
    expect(readFileSync(path('jane.pem'), 'utf8')).toBe(jane.cert);
  });
});
