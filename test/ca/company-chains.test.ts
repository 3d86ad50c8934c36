import { describe, expect, it } from 'vitest';
import { context, sequence } from '../../ca/der-write.js';
import {
  CaError,
  crlCovers,
  issueLeaf,
  keySigner,
  leafFault,
  loadIssuer,
  parseCertificate,
  parseCrl,
  readCertificates,
  readCrls,
  readEnclosedCrls,
  readPrivateKey,
  spkiOf,
  toPem,
  verifyCaChain,
} from '../../ca/index.js';
import { OID_DER } from '../../ca/oids.js';
import { DAY, expectRefusal, leafKey, makeLeaf, makeRoot, outcome, pemOf, workshop } from './fixtures.js';

const { openssl, run, write } = workshop();
const KEY = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';
const CA = 'basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign';

/** Has OpenSSL make NAME.pem and NAME.key, and gives the certificate. */
function make(name, { by = undefined, subject = `/CN=${name}`, extensions = '', mask = 'utf8only' } = {}) {
  write({ 'make.cnf': `[req]\ndistinguished_name=dn\nstring_mask=${mask}\n[dn]\n[ca]\n${CA}\n${extensions}` });
  const signer = by ? `-CA ${by}.pem -CAkey ${by}.key` : '-days 90';
  const args = `req -x509 -config make.cnf -extensions ca ${KEY} -keyout ${name}.key -out ${name}.pem ${signer}`;
  openssl([...args.split(' '), '-subj', subject]);
  return openssl(`x509 -in ${name}.pem -outform der`);
}

const root = make('root');
const issuerNamed = (name, der) => loadIssuer(der, keySigner(readPrivateKey(openssl(`pkey -in ${name}.key`))));
const verifies = (...flags) => run('openssl', ['verify', '-CAfile', 'root.pem', ...flags, 'leaf.pem']).status === 0;

/** Whether we import root, policy and issuing, and whether OpenSSL accepts a client certificate under them. */
async function verdicts(policyExtensions, issuing = {}) {
  const ders = [make('policy', { by: 'root', extensions: policyExtensions })];
  ders.push(make('issuing', { by: 'policy', ...issuing }));
  write({ 'leaf.pem': pemOf(await makeLeaf(issuerNamed('issuing', ders[1]), { now: Date.now() })) });
  return {
    ours: !(outcome(() => verifyCaChain([root, ...ders], Date.now())) instanceof CaError),
    openssl: verifies('-untrusted', 'policy.pem', '-untrusted', 'issuing.pem', '-policy_check', '-policy', 'anyPolicy'),
  };
}

describe("a company's chain", () => {
  // A permitted subtree that is the empty directory name, as AD CS writes for a form that it leaves free.
  const EMPTY_DIRECTORY = 'nameConstraints=critical,DER:30:08:a0:06:30:04:a4:02:30:00';
  const NOT_SALES = 'nameConstraints=critical,excluded;dirName:sales\n[sales]\nO=Sales  Team';
  it.each([
    [true, 'policyConstraints=critical,inhibitPolicyMapping:0'],
    [true, 'policyConstraints=critical,requireExplicitPolicy:3'],
    [false, 'policyConstraints=critical,requireExplicitPolicy:2'],
    [true, 'certificatePolicies=critical,1.2.3\npolicyMappings=critical,1.2.3:1.2.4\ninhibitAnyPolicy=critical,0'],
    [true, 'crlDistributionPoints=critical,URI:http://pki.test/root.crl'],
    [false, '1.2.3.4=critical,DER:05:00'],
    [true, EMPTY_DIRECTORY],
    [true, NOT_SALES, { subject: '/O=Storage/CN=issuing' }],
    [false, NOT_SALES, { subject: '/O=sales team/CN=issuing', mask: 'default' }],
    [true, 'nameConstraints=critical,permitted;email:corp.test', { subject: '/CN=i/emailAddress=pki@corp.test' }],
    [false, 'nameConstraints=critical,permitted;email:corp.test', { subject: '/CN=i/emailAddress=pki@else.test' }],
    [false, 'nameConstraints=critical,permitted;DNS:corp.test', { extensions: 'subjectAltName=DNS:ca.lan' }],
    [true, 'nameConstraints=critical,permitted;DNS:corp.test', { subject: '/CN=ca.lan' }],
  ])(
    'is imported if and only if OpenSSL accepts its leaves (%s): %s %j',
    async (accepted, extensions, issuing = {}) => {
      expect(await verdicts(extensions, issuing)).toEqual({ ours: accepted, openssl: accepted });
    },
  );

  it('links names that differ in string type, case and spacing', () => {
    make('old', { subject: '/O=Example  Corp/CN=ROOT', mask: 'default' });
    const issuing = make('under-old', { by: 'old' });
    const renew = ['req', '-x509', '-key', 'old.key', '-subj', '/O=example corp/CN=Root', '-outform', 'der'];
    const chain = verifyCaChain([openssl(renew), issuing], Date.now());
    expect(chain[0].issuer.equals(chain[1].subject)).toBe(false);
    expect(chain.map(({ commonNames }) => commonNames.join())).toEqual(['under-old', 'Root']);
  });
});

describe('a leaf under name constraints', () => {
  const extensions = 'nameConstraints=critical,permitted;DNS:corp.test,excluded;DNS:db.lab.corp.test';
  const limited = parseCertificate(make('limited', { by: 'root', extensions }));
  const issuer = issuerNamed('under', make('under', { by: 'limited' }));
  const above = [limited, parseCertificate(root)];
  const signs = (request) =>
    makeLeaf({ ...issuer, above }, request).then(
      () => 'signed',
      ({ code }) => code,
    );

  it.each([
    [true, 'node-1'],
    [true, 'n1.CORP.test'],
    [false, 'n1.lan'],
    [false, 'jane.doe'],
    [false, 'a_b.c'],
    [false, '10.1.2.3'],
    [true, 'jane.doe@else.test'],
    [true, 'Jane D. Doe'],
    [true, 'a-.b'],
    [false, 'db.lab.corp.test'],
  ])('is signed and kept if and only if OpenSSL accepts it (%s): %s', async (accepted, commonName) => {
    const request = { commonName, now: Date.now() };
    const unchecked = await makeLeaf(issuer, request);
    write({ 'leaf.pem': pemOf(unchecked) });
    expect({
      openssl: verifies('-untrusted', 'limited.pem', '-untrusted', 'under.pem'),
      signing: await signs(request),
      kept: !leafFault(parseCertificate(unchecked.der), 'clientAuth', [issuer.certificate, limited]),
    }).toEqual({ openssl: accepted, signing: accepted ? 'signed' : 'NAME_CONSTRAINED', kept: accepted });
  });

  it('gets no wildcard that stands for an excluded name', async () => {
    const server = (name) => signs({ usage: 'server', dnsNames: [name], now: Date.now() });
    expect(await server('*.lab.corp.test')).toBe('NAME_CONSTRAINED');
    expect(await server('*.corp.test')).toBe('signed');
  });
});

describe('a new leaf', () => {
  it('does not leave with a signature that fails', async () => {
    const [{ certificate, signer }, other] = [await makeRoot(), await makeRoot()];
    const faulty = { certificate, signer: { spki: signer.spki, sign: other.signer.sign } };
    const request = { spki: spkiOf(leafKey), commonName: 'n', usage: 'client', now: Date.now(), ttlMs: DAY };
    await expect(issueLeaf(faulty, request)).rejects.toThrow('does not verify');
  });

  it('is found at fault under another CA of the same name, and for another purpose', async () => {
    const [ca, namesake] = [await makeRoot(), await makeRoot()];
    const leaf = parseCertificate((await makeLeaf(ca)).der);
    expect(leafFault(leaf, 'clientAuth', [namesake.certificate, ca.certificate])).toBeUndefined();
    expect(leafFault(leaf, 'clientAuth', [namesake.certificate])).toBe('no CA of its chain signed it');
    expect(leafFault(leaf, 'serverAuth', [ca.certificate])).toBe('it is not for serverAuth');
  });
});

function crlWith(scope) {
  const extensions = scope ? `issuingDistributionPoint=critical,@scope\n[scope]\n${scope}\n[root]\nCN=root` : '';
  write({
    'index.txt': '',
    'crl.cnf': `[ca]\ndefault_ca=own\n[own]\ndatabase=index.txt\ndefault_md=sha256\ndefault_crl_days=7\n[crl]
authorityKeyIdentifier=keyid\n${extensions}`,
  });
  openssl('ca -config crl.cnf -cert root.pem -keyfile root.key -gencrl -crlexts crl -out root.crl');
  return openssl('crl -in root.crl -outform der');
}

describe('a CRL with an issuing distribution point', () => {
  const points = 'crlDistributionPoints=URI:ldap:///CN=root,URI:http://pki.test/1.crl';
  const certificate = parseCertificate(make('leaf', { by: 'root', extensions: points }));
  it.each([
    [true, 'fullname=URI:http://pki.test/1.crl'],
    [true, 'onlyCA=TRUE'],
    [true, 'fullname=URI:http://else.test/,URI:ldap:///CN=root\nonlyCA=TRUE'],
    [false, 'fullname=URI:http://pki.test/2.crl'],
    [false, 'onlyuser=TRUE'],
    [false, 'onlyAA=TRUE'],
    [false, 'onlysomereasons=keyCompromise'],
  ])('counts for a CA if and only if it does for OpenSSL (%s): %s', (counts, scope) => {
    make('leaf', { by: 'root', extensions: points });
    const der = crlWith(scope);
    const read = !(outcome(() => parseCrl(der, parseCertificate(root))) instanceof CaError);
    expect({
      ours: read && crlCovers(der, certificate),
      openssl: verifies('-crl_check', '-CRLfile', 'root.crl'),
    }).toEqual({
      ours: counts,
      openssl: counts,
    });
  });
});

describe('a PKCS#7 file', () => {
  const sub = make('sub', { by: 'root' });
  const crl = crlWith('');
  const der = openssl('crl2pkcs7 -in root.crl -certfile sub.pem -certfile root.pem -outform der');
  const unsized = (tag, ...members) => Buffer.concat([Buffer.of(tag, 0x80), ...members, Buffer.of(0, 0)]);
  const [version, none] = [Buffer.of(2, 1, 1), Buffer.of(0x31, 0)];
  const fields = [version, none, unsized(0x30, OID_DER.data), unsized(0xa0, sub, root), context(1, crl), none];
  const ber = unsized(0x30, OID_DER.signedData, unsized(0xa0, unsized(0x30, ...fields)));

  it.each([
    ['DER', der],
    ['PEM', toPem('PKCS7', der)],
    ['bare base64', der.toString('base64')],
    ['labelled as a certificate, as AD CS does', toPem('CERTIFICATE', der).replaceAll('\n', '\r\n')],
    ['UTF-16', Buffer.from(`\uFEFF${toPem('PKCS #7 SIGNED DATA', der)}`, 'utf16le')],
    ['without lengths, as EJBCA writes it', ber],
    ['without lengths, in PEM', toPem('PKCS7', ber)],
  ])('gives its certificates and CRLs: %s', (_, file) => {
    expect(readCertificates(file)).toEqual([sub, root]);
    expect(readCrls(file)).toEqual([crl]);
    expect(readEnclosedCrls(file)).toEqual([crl]);
  });

  it('without lengths is one that OpenSSL reads, and is refused if it is cut short', () => {
    write({ ber });
    expect(readCertificates(openssl('pkcs7 -inform der -in ber -print_certs'))).toEqual([sub, root]);
    for (const length of [14, 20, 300, ber.length - 1]) {
      expectRefusal(() => readCertificates(ber.subarray(0, length)), 'CERTIFICATE_MALFORMED');
    }
    expectRefusal(() => readCertificates(sequence(OID_DER.signedData)), 'CERTIFICATE_MALFORMED');
  });

  it('is not needed for a CRL that certutil labelled as a certificate', () => {
    expect(readCrls(toPem('CERTIFICATE', crl))).toEqual([crl]);
    expect(readEnclosedCrls(sub)).toEqual([]);
  });
});
