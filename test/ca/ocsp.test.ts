import { createPublicKey, hash, verify } from 'node:crypto';
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  buildOcspResponse,
  CaError,
  delegateOcsp,
  ocspError,
  ocspIdMatches,
  parseOcspRequest,
} from '../../ca/index.js';
import {
  DAY,
  expectRefusal,
  hex,
  makeRoot,
  mutationsOf,
  NOW,
  outcome,
  REASON_CODES,
  reasons,
  seeded,
  serials,
  times,
} from './fixtures.js';

// The OCSP schemas are registered with the copies of these libraries that their own package loads.
const require = createRequire(createRequire(import.meta.url).resolve('@peculiar/asn1-ocsp'));
const asn = require('@peculiar/asn1-ocsp');
const { AsnConvert, OctetString } = require('@peculiar/asn1-schema');
const { AlgorithmIdentifier, Certificate, Extension } = require('@peculiar/asn1-x509');

const HASHES = {
  sha1: '1.3.14.3.2.26',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha512: '2.16.840.1.101.3.4.2.3',
  md5: '1.2.840.113549.2.5',
};
const NONCE = '1.3.6.1.5.5.7.48.1.2';
const root = await makeRoot();
const twin = await makeRoot();
const encode = (value) => Buffer.from(AsnConvert.serialize(value));

function certId({ serial, algorithm = 'sha1' }, issuer = root) {
  const { subject, subjectPublicKeyInfo } = AsnConvert.parse(issuer.certificate.der, Certificate).tbsCertificate;
  const digits = serial.length % 2 ? `0${serial}` : serial.replace(/^[89a-f]/, '00$&');
  return new asn.CertID({
    hashAlgorithm: new AlgorithmIdentifier({ algorithm: HASHES[algorithm], parameters: null }),
    issuerNameHash: new OctetString(hash(algorithm, encode(subject), 'buffer')),
    issuerKeyHash: new OctetString(hash(algorithm, Buffer.from(subjectPublicKeyInfo.subjectPublicKey), 'buffer')),
    serialNumber: Uint8Array.from(Buffer.from(digits, 'hex')).buffer,
  });
}

const nonceOf = (bytes) => new Extension({ extnID: NONCE, extnValue: new OctetString(encode(new OctetString(bytes))) });

function requestFor(ids, extension) {
  const requestList = ids.map((reqCert) => new asn.Request({ reqCert }));
  const tbsRequest = new asn.TBSRequest({ requestList, requestExtensions: extension && [extension] });
  return encode(new asn.OCSPRequest({ tbsRequest }));
}

/** Answers a request, and reads the response with the reference library after checking its signature. */
async function respond(der, statusAt, now = NOW) {
  const { ids, nonce } = parseOcspRequest(der);
  const answers = ids.map((id, index) => ({ id, ...statusAt(index) }));
  const responder = await delegateOcsp(root, { now: NOW, notAfter: NOW + DAY });
  const bytes = await buildOcspResponse(responder, { answers, nonce, now, nextUpdate: now + DAY });
  const response = AsnConvert.parse(bytes, asn.OCSPResponse);
  expect(response.responseStatus).toBe(asn.OCSPResponseStatus.successful);
  const { tbsResponseData, signature } = AsnConvert.parse(response.responseBytes.response, asn.BasicOCSPResponse);
  const key = createPublicKey({ key: responder.signer.spki, type: 'spki', format: 'der' });
  return {
    data: tbsResponseData,
    signed: () => verify('sha256', encode(tbsResponseData), key, Buffer.from(signature)),
  };
}

function statusOf({ certStatus: { good, revoked } }) {
  if (revoked) return ['revoked', +revoked.revocationTime, revoked.revocationReason?.reason];
  return [good === null ? 'good' : 'unknown'];
}

describe('answering', () => {
  it('agrees with @peculiar/asn1-ocsp on random requests', async () => {
    const question = fc.record({
      serial: serials,
      algorithm: fc.constantFrom('sha1', 'sha256', 'sha512'),
      status: fc.constantFrom('good', 'unknown', 'revoked'),
      revokedAt: times,
      reason: reasons,
    });
    const nonces = fc.option(fc.uint8Array({ minLength: 1, maxLength: 32, size: 'max' }), { nil: undefined });
    const questions = fc.array(question, { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(questions, nonces, times, async (asked, nonce, now) => {
      const ids = asked.map((one) => certId(one));
      const der = requestFor(ids, nonce && nonceOf(nonce));
      expect(parseOcspRequest(der).ids).toMatchObject(
        asked.map(({ serial, algorithm }) => ({ serial, hash: algorithm })),
      );
      const { data, signed } = await respond(der, (index) => asked[index], now);
      expect(signed()).toBe(true);
      expect(data.responses.map(({ certID }) => encode(certID))).toEqual(ids.map(encode));
      expect(data.responses.map(statusOf)).toEqual(
        asked.map(({ status, revokedAt, reason }) =>
          status === 'revoked' ? [status, revokedAt, REASON_CODES[reason]] : [status],
        ),
      );
      for (const single of data.responses)
        expect([+single.thisUpdate, +single.nextUpdate]).toEqual([now - 60_000, now + DAY]);
      expect(data.responseExtensions?.map(encode)).toEqual(nonce && [encode(nonceOf(nonce))]);
    });
    await fc.assert(property, seeded(50));
  });

  it("never says good for another CA's serial, or under MD5", async () => {
    const der = requestFor([
      certId({ serial: 'ab' }),
      certId({ serial: 'ab' }, twin),
      certId({ serial: 'ab', algorithm: 'md5' }),
    ]);
    expect(parseOcspRequest(der).ids.map((id) => ocspIdMatches(id, root.certificate))).toEqual([true, false, false]);
    const { data } = await respond(der, () => ({ status: 'good' }));
    expect(data.responses.flatMap(statusOf)).toEqual(['good', 'unknown', 'unknown']);
  });

  it('does not take a negative serial for the positive one with the same bytes', () => {
    const id = Object.assign(certId({ serial: 'ab' }), { serialNumber: Uint8Array.of(0xab).buffer });
    expect(parseOcspRequest(requestFor([id])).ids[0].serial).toBe('-55');
  });

  it.each(['malformedRequest', 'internalError', 'tryLater', 'unauthorized'])('encodes the refusal %s', (status) => {
    const response = AsnConvert.parse(ocspError(status), asn.OCSPResponse);
    expect([response.responseStatus, response.responseBytes]).toEqual([asn.OCSPResponseStatus[status], undefined]);
  });
});

describe('bad requests', () => {
  const id = certId({ serial: 'abcdef' });
  const unknown = new Extension({ extnID: '1.2.3', critical: true, extnValue: new OctetString(1) });

  it.each([
    ['no bytes', Buffer.alloc(0), /missing/],
    ['no certificate', Buffer.from('300430023000', 'hex'), /1 to 100/],
    ['101 certificates', requestFor(Array(101).fill(id)), /1 to 100/],
    ['an empty nonce', requestFor([id], nonceOf(Buffer.alloc(0))), /nonce/],
    ['a nonce of 33 bytes', requestFor([id], nonceOf(Buffer.alloc(33))), /nonce/],
    ['a serial of 33 bytes', requestFor([certId({ serial: '11'.repeat(33) })]), /serial is too long/],
    ['an unknown critical extension', requestFor([id], unknown), /critical/],
    ['bytes after its end', Buffer.concat([requestFor([id]), Buffer.of(0)]), /after its last field/],
    ['40 KB', Buffer.alloc(40_000, 0x30), /too large/],
  ])('refuses one with %s', (_, der, cause) => expectRefusal(() => parseOcspRequest(der), 'OCSP_MALFORMED', cause));

  it('refuses a mutated one cleanly, or answers the question that it now asks', async () => {
    const seen = new Set();
    const property = fc.asyncProperty(mutationsOf(requestFor([id], nonceOf(Buffer.alloc(16, 7)))), async (mutant) => {
      const request = outcome(() => parseOcspRequest(mutant));
      if (request instanceof CaError) return void seen.add(request.code);
      const [{ der, serial }] = request.ids;
      expect(mutant.includes(der)).toBe(true);
      const asked = AsnConvert.parse(der, asn.CertID);
      const bits = asked.serialNumber.byteLength * 8;
      expect(serial).toBe(BigInt.asIntN(bits, BigInt(`0x${hex(asked.serialNumber)}`)).toString(16));
      const issuerOf = (one) => [one.hashAlgorithm.algorithm, hex(one.issuerNameHash), hex(one.issuerKeyHash)].join();
      const status = issuerOf(asked) === issuerOf(id) ? 'good' : 'unknown';
      const { data } = await respond(mutant, () => ({ status: 'good' }));
      expect(data.responses.flatMap(statusOf)).toEqual([status]);
      seen.add(status);
    });
    await fc.assert(property, seeded(600));
    expect(seen).toEqual(new Set(['OCSP_MALFORMED', 'good', 'unknown']));
  });
});
