import 'reflect-metadata';
import * as x509 from '@peculiar/x509';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ABSENT, context, enumerated, integer, octetString, oid, sequence, TRUE, time } from '../../ca/der-write.js';
import { buildCrl, CaError, parseCertificate, parseCrl, readCertificates, readCrls } from '../../ca/index.js';
import { signatureAlgorithm, signEnvelope } from '../../ca/signer.js';
import {
  DAY,
  expectRefusal,
  hex,
  makeRoot,
  mutationsOf,
  NOW,
  numberOf,
  outcome,
  REASON_CODES,
  reasons,
  seeded,
  serials,
  times,
  workshop,
} from './fixtures.js';

const root = await makeRoot();
const build = (request) => buildCrl(root, { number: 1n, now: NOW, nextUpdate: NOW + DAY, entries: [], ...request });
const entry = (serial, reason = 'keyCompromise') => ({ serial, revokedAt: NOW, reason });

describe('building a CRL', () => {
  it('writes what @peculiar/x509 and parseCrl read back, for random lists', async () => {
    const publicKey = new x509.X509Certificate(root.certificate.der).publicKey;
    const lists = fc.array(fc.record({ serial: serials, revokedAt: times, reason: reasons }), { maxLength: 12 });
    const property = fc.asyncProperty(fc.bigInt(0n, 2n ** 159n - 1n), times, lists, async (number, now, entries) => {
      const der = await build({ number, now, nextUpdate: now + DAY, entries });
      const read = new x509.X509Crl(der);
      expect(await read.verify({ publicKey })).toBe(true);
      expect([read.issuer, +read.thisUpdate, +read.nextUpdate]).toEqual([
        'O=certgate, CN=Root',
        now - 60_000,
        now + DAY,
      ]);
      expect(numberOf(hex(read.getExtension('2.5.29.20').value).slice(4))).toBe(number.toString(16));
      expect(read.getExtension(x509.AuthorityKeyIdentifierExtension).keyId).toBe(hex(root.certificate.keyId));
      expect(read.entries.map((found) => [numberOf(found.serialNumber), +found.revocationDate, found.reason])).toEqual(
        entries.map(({ serial, revokedAt, reason }) => [serial, revokedAt, REASON_CODES[reason]]),
      );
      expect(parseCrl(der, root.certificate)).toEqual({
        number,
        thisUpdate: now - 60_000,
        nextUpdate: now + DAY,
        entries,
      });
    });
    await fc.assert(property, seeded(60));
  });

  it('keeps all of 17,000 entries, and lets other work run meanwhile', async () => {
    const all = Array.from({ length: 17_000 }, (_, index) => (index + 1).toString(16));
    let [taken, takenAtNextTurn] = [0, undefined];
    function* entries() {
      for (const serial of all) {
        taken++;
        yield entry(serial);
      }
    }
    setImmediate(() => {
      takenAtNextTurn = taken;
    });
    const der = await build({ entries: entries() });
    expect(takenAtNextTurn).toBeLessThan(5000);
    expect(parseCrl(der, root.certificate).entries.map(({ serial }) => serial)).toEqual(all);
  });

  it.each([
    ['a reason that verifiers read as "not revoked"', { entries: [entry('1', 'removeFromCRL')] }, /reason/],
    ['an unknown reason', { entries: [entry('1', 'toString')] }, /reason/],
    ['a serial that is not hex', { entries: [entry('1g')] }, /not canonical/],
    ['an end in the past', { nextUpdate: NOW }, /future/],
    ['a negative number', { number: -1n }, /negative/],
    ['a number of 21 bytes', { number: 2n ** 159n }, /20 bytes/],
  ])('refuses %s', async (_, request, cause) => {
    await expect(build(request)).rejects.toThrow(cause);
  });
});

describe('reading a CRL', () => {
  const critical = (id, value) => sequence(oid(id), TRUE, octetString(value));
  const listOf = (extension) => sequence(sequence(integer(5), time(NOW), sequence(extension)));

  it('refuses one from another CA, even of the same name', async () => {
    const [der, twin, other] = [await build({}), await makeRoot(), await makeRoot({ name: 'Other' })];
    expectRefusal(() => parseCrl(der, twin.certificate), 'CRL_WRONG_ISSUER', /does not verify/);
    expectRefusal(() => parseCrl(der, other.certificate), 'CRL_WRONG_ISSUER', /another CA/);
    expectRefusal(
      () => parseCrl(der, { ...root.certificate, keyUsages: ['keyCertSign'] }),
      'CRL_WRONG_ISSUER',
      /may not/,
    );
  });

  it.each([
    ['is a delta CRL', ABSENT, critical('2.5.29.27', integer(1))],
    ['is partial', ABSENT, critical('2.5.29.28', sequence(Buffer.of(0x81, 1, 0xff)))],
    ['is an indirect CRL', ABSENT, critical('2.5.29.28', sequence(Buffer.of(0x84, 1, 0xff)))],
    ['is an indirect CRL', listOf(critical('2.5.29.29', sequence())), ABSENT],
    ['unknown critical extension 1.2.3', ABSENT, critical('1.2.3', sequence())],
    ['unknown critical extension 1.2.4', listOf(critical('1.2.4', sequence())), ABSENT],
    ['belongs in a delta CRL', listOf(critical('2.5.29.21', enumerated(8))), ABSENT],
  ])('refuses one that may leave revocations out: %s', async (cause, list, extension) => {
    const head = [integer(1), signatureAlgorithm(root.signer), root.certificate.subject, time(NOW), time(NOW + DAY)];
    const der = await signEnvelope(root.signer, sequence(...head, list, context(0, sequence(extension))));
    expectRefusal(() => parseCrl(der, root.certificate), 'CRL_UNSUPPORTED', new RegExp(cause));
  });

  it('refuses a mutated one cleanly, or reads what the original said', async () => {
    const der = await build({ entries: [entry('ab'), entry('cd')] });
    const original = parseCrl(der, root.certificate);
    const property = fc.property(mutationsOf(der), (mutant) => {
      const result = outcome(() => parseCrl(mutant, root.certificate));
      if (!(result instanceof CaError)) expect(result).toEqual(original);
    });
    fc.assert(property, seeded(500));
  });
});

describe("a company root's CRL from `openssl ca`", () => {
  const { openssl, write } = workshop();

  it.each([
    ['version 1', '', '', undefined, 'unspecified'],
    ['version 2', 'crlnumber=number', ',CACompromise', 0x80n, 'cACompromise'],
  ])('is read in %s', (_, setting, written, number, reason) => {
    const pem = openssl('req -x509 -newkey ed25519 -nodes -keyout ca.key -subj /CN=Company');
    write({
      'ca.pem': pem,
      number: '80\n',
      index: `R\t400101000000Z\t250102030405Z${written}\t0FAB\tunknown\t/CN=x\n`,
      'ca.cnf': `[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=default\n${setting}\n`,
    });
    const [der] = readCrls(openssl('ca -gencrl -config ca.cnf -cert ca.pem -keyfile ca.key -crldays 2'));
    const crl = parseCrl(der, parseCertificate(readCertificates(pem)[0]));
    expect(crl).toMatchObject({
      number,
      entries: [{ serial: 'fab', revokedAt: Date.UTC(2025, 0, 2, 3, 4, 5), reason }],
    });
    expect(Math.round((crl.nextUpdate - crl.thisUpdate) / DAY)).toBe(2);
  });
});
