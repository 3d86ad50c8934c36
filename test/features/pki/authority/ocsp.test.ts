import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ocspError, parseOcspRequest } from '../../../../ca/index.js';
import { makeRoot, mutationsOf, pemOf, seeded } from '../../../ca/fixtures.js';
import { startServer } from '../../../support/server.js';
import { activeOf, DAY, desk, nodeCertificate } from './peers.js';

const { write, openssl, path } = desk();
let [one, two] = [];

beforeAll(async () => {
  one = await startServer();
  two = await startServer({}, { beside: one });
  const [root, issuer] = [await activeOf(one.admin, 'root'), await activeOf(one.admin)];
  write({ 'root.pem': root.certificate, 'issuer.pem': issuer.certificate, 'ca.pem': one.ca });
});
afterAll(async () => {
  await two?.stop();
  await one?.stop();
});

async function identity(name) {
  const made = await one.identity(name);
  write({ [name]: made.certificate });
  return made;
}

/** OpenSSL posts to the second node, with a nonce, and trusts the root alone. */
async function ask(about, issuer = 'issuer.pem') {
  const text = await openssl(`ocsp -issuer ${issuer} ${about} -url ${two.urls.http}/pki/ocsp -CAfile root.pem`);
  expect(text).toContain('Response verify OK');
  expect(text).not.toMatch(/warning/i);
  return text;
}

async function requestFor(about) {
  await openssl(`ocsp -issuer issuer.pem ${about} -reqout request`);
  return readFileSync(path('request'));
}

async function statusIn({ bytes, headers }) {
  expect(headers['content-type']).toBe('application/ocsp-response');
  write({ response: bytes });
  return /Cert Status: (\w+)/.exec(await openssl('ocsp -respin response -noverify -resp_text'))?.[1];
}

describe('OCSP', () => {
  it.each(['-sha1', '-sha256'])(
    'follows a suspension, a resume and a revocation on another node, by %s',
    async (digest) => {
      const name = `node${digest}`;
      const { serial } = await identity(name);
      const about = `${digest} -cert ${name} -serial 0x1234`;
      expect(await ask(about)).toMatch(/: good[\s\S]*0x1234: unknown/);
      await one.admin.ok.post(`/v1/identities/${name}/suspend`);
      expect(await ask(about)).toMatch(/: revoked[\s\S]*Reason: certificateHold/);
      await one.admin.ok.post(`/v1/identities/${name}/resume`);
      expect(await ask(about)).toContain(`${name}: good`);
      await one.admin.ok.post(`/v1/certificates/${serial}/revoke`, { reason: 'keyCompromise' });
      expect(await ask(about)).toMatch(/: revoked[\s\S]*Reason: keyCompromise/);
    },
  );

  it("answers for the intermediate and for a node's own certificate, each under its issuer alone", async () => {
    write({ 'own.pem': String(await nodeCertificate(one)) });
    const { serial } = await identity('misplaced');
    expect(await ask('-cert issuer.pem', 'root.pem')).toContain('issuer.pem: good');
    expect(await ask('-cert own.pem')).toContain('own.pem: good');
    expect(await ask(`-serial 0x${serial}`, 'root.pem')).toContain(': unknown');
  });

  it('reads a GET however its base64 is escaped', async () => {
    const { serial } = await identity('getter');
    // The further serials give runs of `/` and `+` at whatever offset they fall.
    const request = await requestFor(
      `-serial 0x${serial} -serial 0x7f${'ff'.repeat(9)} -serial 0x7f${'fbefbe'.repeat(2)}00${'fbefbe'.repeat(2)}00${'fbefbe'.repeat(2)}`,
    );
    const base64 = request.toString('base64');
    expect(base64).toMatch(/\/\/.*\+/);
    const escaped = encodeURIComponent(base64);
    const lowerCase = escaped.replace(/%../g, (code) => code.toLowerCase());
    for (const form of [
      base64,
      escaped,
      lowerCase,
      `/${base64}`,
      base64.replaceAll('+', '%20'),
      request.toString('base64url'),
    ]) {
      expect(await statusIn(await two.http.get(`/pki/ocsp/${form}`)), form).toBe('good');
    }
  });

  it("refuses in OCSP's own words what is malformed, or is about another CA", async () => {
    for (const reply of [
      await one.http.get('/pki/ocsp'),
      await one.http.get('/pki/ocsp/nonsense'),
      await one.http.post('/pki/ocsp', 'text'),
    ]) {
      expect([reply.status, reply.bytes]).toEqual([200, ocspError('malformedRequest')]);
    }
    write({ 'foreign.pem': pemOf(await makeRoot()) });
    await openssl('ocsp -issuer foreign.pem -serial 1 -reqout request');
    expect((await one.http.post('/pki/ocsp', readFileSync(path('request')))).bytes).toEqual(ocspError('unauthorized'));
  });

  it('never calls a revoked certificate good, and never fails, for a mutated request', async () => {
    const { serial } = await identity('mutated');
    await one.admin.ok.post(`/v1/certificates/${serial}/revoke`);
    const refusals = [ocspError('malformedRequest'), ocspError('unauthorized')];
    const seen = new Set();
    const property = fc.asyncProperty(mutationsOf(await requestFor('-cert mutated')), async (mutant) => {
      const { status, bytes } = await one.http.post('/pki/ocsp', mutant);
      expect(status).toBe(200);
      if (refusals.some((refused) => refused.equals(bytes))) return void seen.add('refused');
      // The status is the element that follows the id (RFC 6960 4.2.1).
      const [id] = parseOcspRequest(mutant).ids;
      const answer = { 128: 'good', 161: 'revoked', 130: 'unknown' }[bytes[bytes.indexOf(id.der) + id.der.length]];
      expect(answer).toBe(id.serial === serial ? 'revoked' : 'unknown');
      seen.add(answer);
    });
    await fc.assert(property, seeded(150));
    expect(seen).toEqual(new Set(['refused', 'revoked', 'unknown']));
  });

  it('tells a client that asks too often to try later', async () => {
    const strict = await startServer({ anonymousRequestsPerMinute: 1 }, { beside: one });
    onTestFinished(strict.stop);
    const request = await requestFor('-serial 7');
    expect(await statusIn(await strict.http.post('/pki/ocsp', request))).toBe('unknown');
    const replies = await Promise.all([1, 2].map(() => strict.http.post('/pki/ocsp', request)));
    expect(replies.map(({ bytes }) => bytes)).toContainEqual(ocspError('tryLater'));
  });

  it('answers for certificates that have left memory, many at once', async () => {
    const [kept, lost] = [await identity('kept'), await identity('lost')];
    await one.admin.ok.post(`/v1/certificates/${lost.serial}/revoke`);
    const requests = [await requestFor('-cert kept'), await requestFor('-cert lost'), await requestFor('-serial 7')];
    await two.core.replica.current();
    two.advance(40 * DAY);
    await two.runJob('forget old records');
    expect(two.core.replica.entities.certificates.get(kept.serial)).toBeUndefined();
    const statuses = [];
    for (const reply of await Promise.all(requests.map((request) => two.http.post('/pki/ocsp', request)))) {
      statuses.push(await statusIn(reply));
    }
    expect(statuses).toEqual(['good', 'revoked', 'unknown']);
  });
});
