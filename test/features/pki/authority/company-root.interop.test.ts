import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { lacks } from '../../../support/programs.js';
import { caller, newKey, startServer } from '../../../support/server.js';
import { nginxWith } from './nginx.js';
import { activeOf, authoritiesOf, desk, keepCalling, nodeCertificate, refusal, renewed, warningsOf } from './peers.js';

// A company's PKI, run with OpenSSL: an RSA root, and a policy CA under it that is limited to some names.

const tools = desk();
const { openssl, read, write } = tools;
const CA = 'basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign';
const EC = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';
let [one, two, admin] = [];

const section = (name) => `[${name}]\ndatabase=${name}.txt\ncrlnumber=${name}.number\ncertificate=${name}.pem
private_key=${name}.key\ndefault_md=sha256\ndefault_crl_days=30\n`;
const certify = (name, by, extensions) =>
  openssl(
    `x509 -req -in ${name}.csr -CA ${by}.pem -CAkey ${by}.key -days 900 -extfile pki.cnf -extensions ${extensions} -out ${name}.pem`,
  );
const crl = (name) =>
  openssl(`ca -config pki.cnf -name ${name} -gencrl -out ${name}.crl`).then(() => read(`${name}.crl`));

async function requestUnder(name, extensions = 'issuing') {
  write({ [`${name}.csr`]: (await admin.ok.post('/v1/authorities/requests')).csr });
  await certify(name, 'policy', extensions);
  return read('root.pem') + read(`${name}.pem`) + read('policy.pem');
}

const importing = (fields) => admin.post('/v1/authorities/import', fields);

describe.skipIf(lacks('openssl', 'nginx'))("under a company's root", () => {
  beforeAll(async () => {
    one = await startServer();
    two = await startServer({}, { beside: one });
    admin = one.admin;
    write({
      'pki.cnf': `${section('root')}${section('policy')}[issuing]\n${CA}\n[client]\nextendedKeyUsage=clientAuth
[limited]\n${CA}\nnameConstraints=critical,permitted;DNS:localhost,permitted;DNS:.example,excluded;IP:127.0.0.0/255.0.0.0
[elsewhere]\n${CA}\nnameConstraints=critical,permitted;DNS:corp.test`,
      ...{ 'root.txt': '', 'policy.txt': '', 'root.number': '01', 'policy.number': '01' },
    });
    await openssl(
      'req -x509 -newkey rsa:2048 -nodes -keyout root.key -out root.pem -subj /CN=Company -days 3000 -addext keyUsage=critical,keyCertSign,cRLSign',
    );
    await openssl(`req ${EC} -keyout policy.key -out policy.csr -subj /CN=Policy`);
    await certify('policy', 'root', 'limited');
  });
  afterAll(async () => {
    await two?.stop();
    await one?.stop();
  });

  it('refuses a chain that could not work, and keeps the request for another try', async () => {
    const chain = await requestUnder('ours', 'elsewhere');
    const crls = (await crl('root')) + (await crl('policy'));
    expect((await importing({ chain, crls })).body.detail).toContain("forbid this node's name localhost");
    await certify('ours', 'policy', 'client');
    const parts = () => [read('ours.pem'), read('policy.pem'), read('root.pem')];
    expect((await importing({ chain: parts().join(''), crls })).body.detail).toContain('not a CA');
    await certify('ours', 'policy', 'issuing');
    expect((await importing({ chain: parts().slice(0, 2).join(''), crls })).body.detail).toContain('add the root');
    expect(refusal(await importing({ chain: parts().slice(1).join(''), crls }))).toBe('400 NO_SUCH_REQUEST');
    expect((await importing({ chain: parts().join(''), crls: read('root.crl') })).body).toMatchObject({
      code: 'CRL_MISSING',
      detail: expect.stringContaining('"Policy"'),
    });
    expect(refusal(await admin.post('/v1/crls/import', { crls }))).toBe('400 CRL_WRONG_ISSUER');
    expect(await authoritiesOf(admin)).toHaveLength(2);
  });

  it('takes over from our own root while a client goes on calling', async () => {
    const own = await activeOf(admin, 'root');
    let [client, ca] = [await one.identity('caller'), one.ca];
    const stop = keepCalling([one, two], () => ({ ca, cert: client.cert, key: client.key }));
    const chain = read('policy.pem') + read('root.pem') + read('ours.pem');
    const { body } = await importing({ chain, crls: read('root.crl') + read('policy.crl'), afterSeconds: 0 });
    expect(body).toMatchObject({ state: 'active', hasKey: true });
    client = await renewed(two, client);
    expect(
      (await caller(two.urls.mtls, { ca: one.ca, cert: client.cert, key: client.key }).get('/v1/whoami')).status,
    ).toBe(200);
    const kinds = (await authoritiesOf(admin)).map(({ kind, state }) => `${state} ${kind}`);
    expect(kinds).toEqual([
      'retired root',
      'retired intermediate',
      'active root',
      'active external',
      'active intermediate',
    ]);

    ca = client.ca;
    admin = await renewed(one, admin);
    await admin.ok.post(`/v1/authorities/${own.id}/revoke`, { reason: 'superseded' });
    // The policy CA forbids 127.0.0.1, so the nodes leave it out.
    expect((await nodeCertificate({ ...two, ca: read('root.pem') })).subjectAltName).toBe('DNS:localhost');
    expect(await stop()).toEqual([]);
    expect(await tools.verify(client.cert, await tools.published(two))).toBe('OK');
    expect(await warningsOf(admin)).toEqual([]);

    const nginx = await nginxWith({ admin, ca: read('root.pem') }, tools);
    expect(await nginx(await tools.published(one), client)).toEqual([200]);
    await admin.ok.post('/v1/identities/caller/suspend');
    expect(await nginx(await tools.published(one), client)).toEqual([400]);
    await admin.ok.patch('/v1/identities/gateway', { dnsNames: ['nas.elsewhere.test'] });
    const outside = await admin.post('/v1/identities/gateway/certificates', {
      csr: (await newKey()).csr,
      usage: 'server',
    });
    expect(outside.body.detail).toContain('name constraints');
  });

  it.each(['root', 'policy'])('never lets in what the %s CA issued to others', async (by) => {
    await openssl(`req ${EC} -keyout other.key -out other.csr -subj /CN=admin`);
    await certify('other', by, 'client');
    const other = caller(two.urls.mtls, { ca: read('root.pem'), cert: read('other.pem'), key: read('other.key') });
    expect(refusal(await other.get('/v1/whoami'))).toBe('401 CERTIFICATE_UNKNOWN');
    const check = { certificate: read('other.pem'), volume: 'any', permission: 'read' };
    expect((await admin.ok.post('/v1/access/check', check)).reason).toBe('CERTIFICATE_UNKNOWN');
  });

  it("ends our intermediate when the company's CRL lists it", async () => {
    const lost = await activeOf(admin);
    const victim = { ca: admin.ca, cert: admin.cert, key: admin.key };
    const next = (await importing({ chain: await requestUnder('next') })).body;
    expect(next).toMatchObject({ state: 'pending', parent: lost.parent });
    await openssl('ca -config pki.cnf -name policy -revoke ours.pem -crl_reason CACompromise');
    const crls = await crl('policy');
    expect(refusal(await admin.post('/v1/crls/import', { crls }))).toBe('409 WOULD_LOCK_OUT');
    await admin.ok.post(`/v1/authorities/${next.id}/activate`);
    admin = await renewed(one, admin);
    await admin.ok.post('/v1/crls/import', { crls });
    expect(refusal(await caller(two.urls.mtls, victim).get('/v1/whoami'))).toBe('401 CERTIFICATE_REVOKED');
    expect(await two.http.ok.get('/pki/crls.pem')).toContain(crls);
    expect(await warningsOf(admin)).toEqual([]);
  });

  it('refuses a chain through a CA that a CRL from before lists', async () => {
    await openssl(`req ${EC} -keyout lapsed.key -out lapsed.csr -subj /CN=Lapsed`);
    await certify('lapsed', 'root', 'issuing');
    await openssl('ca -config pki.cnf -name root -revoke lapsed.pem');
    await admin.ok.post('/v1/crls/import', { crls: await crl('root') });
    write({ 'late.csr': (await admin.ok.post('/v1/authorities/requests')).csr });
    await certify('late', 'lapsed', 'issuing');
    const before = await authoritiesOf(admin);
    const chain = read('late.pem') + read('lapsed.pem') + read('root.pem');
    expect((await importing({ chain, allowMissingCrls: true })).body).toMatchObject({
      code: 'CA_REVOKED',
      detail: expect.stringContaining('"Lapsed"'),
    });
    expect(await authoritiesOf(admin)).toHaveLength(before.length);
  });

  it('drops the root of an abandoned import from the bundle, and takes it again with the next', async () => {
    await openssl(
      `req -x509 ${EC} -keyout merger.key -out merger.pem -subj /CN=Merger -days 3000 -addext keyUsage=critical,keyCertSign,cRLSign`,
    );
    const underMerger = async () => {
      write({ 'trial.csr': (await admin.ok.post('/v1/authorities/requests')).csr });
      await certify('trial', 'merger', 'issuing');
      return admin.ok.post('/v1/authorities/import', {
        chain: read('trial.pem') + read('merger.pem'),
        allowMissingCrls: true,
      });
    };
    const bundle = () => two.http.ok.get('/pki/ca.pem');
    const before = await bundle();
    const { id, parent } = await underMerger();
    await admin.ok.post(`/v1/authorities/${id}/revoke`, {});
    expect(await bundle()).toBe(before);
    expect((await authoritiesOf(admin)).find((ca) => ca.id === parent).state).toBe('abandoned');
    expect(await warningsOf(admin)).toEqual([]);
    expect(await underMerger()).toMatchObject({ state: 'pending', parent });
    expect(await bundle()).toContain(read('merger.pem'));
  });
});
