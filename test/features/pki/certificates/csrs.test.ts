import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createCaCsr, createCsr, generateKey, keySigner, spkiOf } from '../../../../ca/index.js';
import { mutationsOf, seeded } from '../../../ca/fixtures.js';
import { startServer } from '../../../support/server.js';
import { expectAccepted, ISSUE, leafIn, PKCS10, send } from './csr-routes.js';

const logged = [];
let server;

beforeAll(async () => {
  server = await startServer({}, { log: pino({ level: 'debug' }, { write: (line) => logged.push(line) }) });
  await server.identity('holder');
});
afterAll(() => server?.stop());

const derOf = (pem) => Buffer.from(pem.replace(/-----.*?-----/g, ''), 'base64');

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
      expect(expectAccepted(await send(server, FORMS[form], form))).toBe(fingerprint);
    },
  );

  it('reads the same as DER', async () => {
    expect(expectAccepted(await send(server, derOf(pem), 'der', derOf(pem).toString('base64')))).toBe(fingerprint);
  });

  it('that asks to be a CA gets a leaf', async () => {
    expect(expectAccepted(await send(server, Buffer.from(await createCaCsr(keySigner(key), 'CA')), 'ca'))).toBe(
      fingerprint,
    );
  });

  it('is told from a private key and a certificate, which are neither echoed nor logged', async () => {
    const pasted = { 'a private key': key.export({ format: 'pem', type: 'pkcs8' }), 'a certificate': server.ca };
    for (const [what, text] of Object.entries(pasted)) {
      const replies = await send(server, Buffer.from(text), 'pasted');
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
