import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { decodeText, parseCertificate, readCertificates } from '../../../../ca/index.js';

export const ISSUE = '/v1/identities/holder/certificates';
export const PKCS10 = { 'content-type': 'application/pkcs10' };

export const leafIn = ({ certificate }) => parseCertificate(readCertificates(certificate)[0]);

/** The replies to a file on the routes that issue and enrol, as JSON and as it is. */
export function send({ admin, anonymous }, bytes, name, text = decodeText(bytes)) {
  return Promise.all([
    admin.post(ISSUE, { csr: text }),
    admin.post(`${ISSUE}?ttlSeconds=600`, bytes, PKCS10),
    admin.post('/v1/certificates/renew', bytes, PKCS10),
    anonymous.post('/v1/enrollments', { csr: text, name: `${name}-json` }),
    anonymous.post(`/v1/enrollments?name=${name}-file`, bytes, PKCS10),
  ]);
}

/** Expects certificates and enrolments for one key, with nothing else from the CSR. Gives the key's fingerprint. */
export function expectAccepted(replies) {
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
