import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  createCaCsr,
  createCsr,
  decodeText,
  generateKey,
  keySigner,
  parseCertificate,
  readCertificates,
  spkiOf,
} from '../../../../ca/index.js';
import { mutationsOf, seeded } from '../../../ca/fixtures.js';
import { startServer } from '../../../support/server.js';
import { vectorsDir } from '../../../support/vectors.js';

const ISSUE = '/v1/identities/holder/certificates';
const PKCS10 = { 'content-type': 'application/pkcs10' };
const vectors = vectorsDir();
const logged = [];
let server;

beforeAll(async () => {
  server = await startServer({}, { log: pino({ level: 'debug' }, { write: (line) => logged.push(line) }) });
  await server.identity('holder');
});
afterAll(() => server?.stop());

const leafIn = ({ certificate }) => parseCertificate(readCertificates(certificate)[0]);
const derOf = (pem) => Buffer.from(pem.replace(/-----.*?-----/g, ''), 'base64');

/** The replies to a file on the routes that issue and enrol, as JSON and as it is. */
function send(bytes, name, text = decodeText(bytes)) {
  const { admin, anonymous } = server;
  return Promise.all([
    admin.post(ISSUE, { csr: text }),
    admin.post(`${ISSUE}?ttlSeconds=600`, bytes, PKCS10),
    admin.post('/v1/certificates/renew', bytes, PKCS10),
    anonymous.post('/v1/enrollments', { csr: text, name: `${name}-json` }),
    anonymous.post(`/v1/enrollments?name=${name}-file`, bytes, PKCS10),
  ]);
}

/** Expects certificates and enrolments for one key, with nothing else from the CSR. Gives the key's fingerprint. */
function expectAccepted(replies) {
  expect(replies.map(({ status, body }) => body.detail ?? status)).toEqual([201, 201, 201, 202, 202]);
  const leaves = replies.slice(0, 3).map(({ body }) => leafIn(body));
  const plain = { isCa: false, dnsNames: [], otherSanCount: 0, extendedKeyUsages: ['1.3.6.1.5.5.7.3.2'] };
  expect(leaves).toMatchObject(['holder', 'holder', 'admin'].map((name) => ({ ...plain, commonNames: [name] })));
  const fingerprints = new Set([
    ...leaves.map(({ spki }) => createHash('sha256').update(spki).digest('hex')),
    ...replies.slice(3).map(({ body }) => body.fingerprint),
  ]);
  expect(fingerprints.size).toBe(1);
  return [...fingerprints][0];
}

describe.skipIf(!vectors)('the public CSR files', () => {
  const CODES = { 'weak key': /^CSR_WEAK_KEY$/, 'weak signature hash': /^CSR_WEAK_SIGNATURE$/ };
  const table = vectors ? readFileSync(join(vectors, 'csr/expected.tsv'), 'utf8').trim().split('\n').slice(1) : [];

  it.each(table.map((line) => line.split('\t').slice(0, 3)))('%s: %s', async (file, expected, why) => {
    const replies = await send(readFileSync(join(vectors, 'csr', file)), file.replace(/\W/g, '-'));
    if (expected === 'accept' || (expected === 'either' && replies[0].status === 201)) {
      expectAccepted(replies);
      return;
    }
    for (const { status, body } of replies) {
      expect([status, body.code]).toEqual([400, expect.stringMatching(CODES[why] ?? /^(CSR_|NOT_A_CSR)/)]);
      if (why === 'weak signature hash') expect(body.detail).toMatch(/MD5|SHA-1/);
      if (why.includes('CMS')) expect(body.detail).toContain('CMS');
    }
  });
});

describe('a CSR', async () => {
  const key = generateKey();
  const pem = await createCsr(key, 'admin', ['localhost']);
  const fingerprint = createHash('sha256').update(spkiOf(key)).digest('hex');
  const utf16 = Buffer.from(`\uFEFF${pem}`, 'utf16le');
  const FORMS = {
    'new-label': Buffer.from(pem.replaceAll('CERTIFICATE REQUEST', 'NEW CERTIFICATE REQUEST')),
    crlf: Buffer.from(pem.replaceAll('\n', '\r\n')),
    bom: Buffer.from(`\uFEFF${pem}`),
    utf16,
    utf16be: Buffer.from(utf16).swap16(),
    'one-line': Buffer.from(pem.replaceAll('\n', '')),
    preamble: Buffer.from(`0 warnings\n${pem}`),
    base64: Buffer.from(derOf(pem).toString('base64')),
  };

  it.each(Object.keys(FORMS))(
    'reads the same when saved as %s, and gets none of the names it asks for',
    async (form) => {
      expect(expectAccepted(await send(FORMS[form], form))).toBe(fingerprint);
    },
  );

  it('reads the same as DER', async () => {
    expect(expectAccepted(await send(derOf(pem), 'der', derOf(pem).toString('base64')))).toBe(fingerprint);
  });

  it('that asks to be a CA gets a leaf', async () => {
    expect(expectAccepted(await send(Buffer.from(await createCaCsr(keySigner(key), 'CA')), 'ca'))).toBe(fingerprint);
  });

  it('is told from a private key and a certificate, which are neither echoed nor logged', async () => {
    const pasted = { 'a private key': key.export({ format: 'pem', type: 'pkcs8' }), 'a certificate': server.ca };
    for (const [what, text] of Object.entries(pasted)) {
      const replies = await send(Buffer.from(text), 'pasted');
      for (const { status, body } of replies)
        expect([status, body.detail]).toEqual([400, expect.stringContaining(`this is ${what}`)]);
      const traces = JSON.stringify([
        replies.map(({ body }) => body),
        logged,
        await server.admin.ok.get('/v1/audit?limit=1000'),
      ]);
      expect(traces).not.toContain(text.split('\n')[2]);
    }
  });

  it('that was mutated is refused cleanly, or certifies the same key', async () => {
    const property = fc.asyncProperty(mutationsOf(derOf(pem)), async (mutant) => {
      const { status, body } = await server.admin.post(ISSUE, mutant, PKCS10);
      if (status === 201) expect(leafIn(body).spki).toEqual(spkiOf(key));
      else expect([status, body.code]).toEqual([400, expect.stringMatching(/^(CSR_|NOT_A_CSR|INVALID_REQUEST)/)]);
    });
    await fc.assert(property, seeded(150));
  });
});
