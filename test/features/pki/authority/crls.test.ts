import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { parseCrl, readCrls } from '../../../../ca/index.js';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { certificates, identities } from '../../../../src/core/db/entity-tables.js';
import { createCrls } from '../../../../src/features/pki/authority/crls.js';
import { revokeAuthority } from '../../../../src/features/pki/authority/revoke.js';
import { queryOnce } from '../../../support/postgres.js';
import { newKey, startServer } from '../../../support/server.js';
import { activeOf, certificatesIn, crlOf, DAY, desk, refusal } from './peers.js';

const tools = desk();
let [one, two, ca] = [];

beforeAll(async () => {
  one = await startServer({ maxUserCertificateSeconds: 366 * 86_400 });
  two = await startServer({}, { beside: one });
  ca = await activeOf(one.admin);
});
afterAll(async () => {
  await two?.stop();
  await one?.stop();
});

const revoke = (node, serial, reason = 'keyCompromise') =>
  node.admin.ok.post(`/v1/certificates/${serial}/revoke`, { reason });

/** Holds up the next signature of a node's intermediate until `release`. */
function holdNextSignature({ core }) {
  const { signer } = core.authority.issuerOf(core.replica.entities, core.replica.entities.authorities.get(ca.id));
  const sign = signer.sign;
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const reached = new Promise((resolve) => {
    signer.sign = async (data) => {
      signer.sign = sign;
      resolve();
      await released;
      return sign(data);
    };
  });
  return { reached, release };
}

describe('verifiers with our CRLs', () => {
  it('find the CRL by the address in the certificate', async () => {
    const { certificate } = await one.identity('pointer');
    tools.write({ ...(await tools.published(one)), 'leaf.pem': certificate });
    const verify = () => tools.run('openssl', 'verify -crl_check -crl_download -CAfile ca.pem leaf.pem');
    expect((await verify()).text).toBe('leaf.pem: OK\n');
    await one.admin.ok.post('/v1/identities/pointer/suspend');
    expect((await verify()).text).toContain('certificate revoked');
  });
});

describe('a CRL', () => {
  it('gives reasons, and a resume lifts only the hold', async () => {
    const { serial: held } = await one.identity('twice');
    const { serial: lost } = await one.admin.ok.post('/v1/identities/twice/certificates', {
      csr: (await newKey()).csr,
    });
    await one.admin.ok.post('/v1/identities/twice/suspend');
    expect((await crlOf(two, ca)).reasons).toMatchObject({ [held]: 'certificateHold', [lost]: 'certificateHold' });
    await revoke(one, lost);
    await one.admin.ok.post('/v1/identities/twice/resume');
    const { reasons } = await crlOf(two, ca);
    expect([reasons[held], reasons[lost]]).toEqual([undefined, 'keyCompromise']);
  });

  it('is already valid for a verifier whose clock is 30 s behind, like a new certificate', async () => {
    const { serial } = await one.identity('early');
    await one.admin.ok.post('/v1/crls/republish');
    const { notBefore } = await one.admin.ok.get(`/v1/certificates/${serial}`);
    expect(Math.max(Date.parse(notBefore), (await crlOf(one, ca)).thisUpdate)).toBeLessThan(Date.now() - 30_000);
  });

  it('is the same from every node, and its number never falls, whichever signs anew', async () => {
    const numbers = [];
    for (const [writer, reader] of [
      [one, two],
      [two, one],
      [one, two],
    ]) {
      await writer.admin.ok.post('/v1/crls/republish');
      const [first, second] = [await crlOf(writer, ca), await crlOf(reader, ca)];
      expect(second).toEqual(first);
      numbers.push(first.number);
    }
    expect(numbers[0] < numbers[1] && numbers[1] < numbers[2]).toBe(true);
  });

  it('holds a change that was made while it was being built', async () => {
    const [first, second] = [await one.identity('first'), await one.identity('second')];
    await revoke(two, first.serial);
    const { reached, release } = holdNextSignature(one);
    const during = crlOf(one, ca);
    await reached;
    await revoke(two, second.serial);
    const after = crlOf(one, ca);
    release();
    expect((await after).reasons[second.serial]).toBe('keyCompromise');
    expect((await during).reasons[first.serial]).toBe('keyCompromise');
  });

  it("is never shown once another node's newer one has overtaken it", async () => {
    const [first, second] = [await one.identity('slow'), await one.identity('quick')];
    await revoke(two, first.serial);
    const { reached, release } = holdNextSignature(one);
    const slow = crlOf(one, ca);
    await reached;
    await revoke(two, second.serial);
    const quick = await crlOf(two, ca);
    release();
    expect(await slow).toEqual(quick);
  });

  it('is built once for a flood of requests, while checks and listings go on', async () => {
    const { serial } = await one.identity('flooded');
    await revoke(one, serial);
    const { reached, release } = holdNextSignature(one);
    const flood = Promise.all(Array.from({ length: 60 }, () => crlOf(one, ca)));
    await reached;
    const check = await one.admin.ok.post('/v1/access/check', { serial, volume: 'any', permission: 'read' });
    expect(check.reason).toBe('CERTIFICATE_REVOKED');
    await one.admin.ok.get('/v1/certificates');
    release();
    expect(new Set((await flood).map(({ number }) => number)).size).toBe(1);
  });

  it('keeps rising when the database goes back to an older one', async () => {
    const sql = (statement) => queryOnce(one.config.databaseUrl, statement);
    await crlOf(one, ca);
    await sql('create table backup as select * from crls');
    await one.admin.ok.post('/v1/crls/republish');
    const { number } = await crlOf(one, ca);
    const restore = () => sql('delete from crls; insert into crls select * from backup');
    await restore();
    const fromRunning = (await crlOf(one, ca)).number;
    expect(fromRunning).toBeGreaterThan(number);
    await restore();
    const restarted = await startServer({}, { beside: one });
    const fromRestarted = await crlOf(restarted, ca).finally(restarted.stop);
    expect(fromRestarted.number).toBeGreaterThan(fromRunning);
  });

  it('is not sent again to a cache that has it, until it changes', async () => {
    const { serial } = await one.identity('cached');
    await crlOf(two, ca);
    const { etag } = (await one.http.get('/pki/crls.pem')).headers;
    const ask = async () => (await two.http.get('/pki/crls.pem', undefined, { 'if-none-match': etag })).status;
    expect(await ask()).toBe(304);
    await revoke(one, serial);
    expect(await ask()).toBe(200);
    expect(refusal(await one.http.get('/pki/crl/nothing.crl'))).toBe('404 CA_NOT_FOUND');
  });

  it('costs one more revocation no signature and one changed row, after 17,000', async () => {
    const { serial } = await one.identity('many');
    const model = one.core.replica.entities.certificates.get(serial);
    await one.core.write(SYSTEM, (unit) => {
      unit.audit('test:Fill', 'system');
      const columns = { notBefore: new Date(), fingerprint: '', der: Buffer.of(0) };
      for (let n = 0; n < 17_000; n++) {
        const id = `7${n.toString(16).padStart(31, '0')}`;
        unit.put(
          certificates,
          { ...model, id, hash: id, revokedAt: unit.now, revocationReason: 'superseded' },
          columns,
        );
      }
    });
    const { signer } = one.core.authority.issuerOf(one.core.replica.entities, ca);
    const signatures = vi.spyOn(signer, 'sign');
    const commits = [];
    const unfollow = one.core.replica.follow((commit) => commits.push(commit.changes.length));
    await revoke(one, serial);
    unfollow();
    expect(signatures).not.toHaveBeenCalled();
    expect(commits, 'one commit, of the certificate and its barred key').toEqual([2]);
    signatures.mockRestore();

    const { entries } = await crlOf(two, ca);
    expect(entries.length).toBeGreaterThan(17_000);
    const der = (await two.http.get(`/pki/crl/${ca.id}.crl`)).bytes;
    const pem = await one.http.ok.get('/pki/crls.pem');
    expect(readCrls(pem)[1].equals(der)).toBe(true);
    expect(pem.split('\n').every((line) => line.length <= 64)).toBe(true);
  });
});

describe('as time passes', () => {
  it('a CRL is reissued long before it ends, and holds a person whose source has gone quiet', async () => {
    const { serial } = await one.identity('quiet');
    await one.core.write(SYSTEM, (unit) => {
      unit.put(identities, { ...unit.entities.identityNamed('quiet'), vouchedUntil: unit.now + 600_000 });
      unit.audit('test:Vouch', 'identity:quiet');
    });
    const first = await crlOf(one, ca);
    expect(first.reasons[serial]).toBeUndefined();
    one.advance(601_000);
    expect((await crlOf(one, ca)).reasons[serial]).toBe('certificateHold');
    one.advance(2 * DAY);
    expect((await crlOf(one, ca)).nextUpdate).toBeGreaterThan(one.core.clock() + DAY * 0.9);
  });

  it('an entry stays past the end of its certificate, and then leaves', async () => {
    const { serial } = await one.identity('ending');
    await revoke(one, serial);
    one.advance(31 * DAY);
    expect((await crlOf(one, ca)).reasons[serial]).toBe('keyCompromise');
    one.advance(7 * DAY);
    expect((await crlOf(one, ca)).entries).toEqual([]);
  });
});

it("the CRL of a CA that is revoked just as it is built lists the nodes' certificates", async () => {
  const { core } = one;
  const { replica } = core;
  const end = (unit) =>
    revokeAuthority(unit, core, unit.entities.authorities.get(ca.id), { reason: 'cACompromise', force: true });
  let catchUps = 0;
  const racing = {
    watch() {},
    follow() {},
    get entities() {
      return replica.entities;
    },
    get position() {
      return replica.position;
    },
    // The root's CRL is built first.
    current: () => (++catchUps === 2 ? core.write(SYSTEM, end) : replica.current()),
  };
  const nodes = await queryOnce(one.config.databaseUrl, 'select serial from node_certificates');
  const { der } = (await createCrls({ ...core, replica: racing }).current()).get(ca.id);
  const listed = parseCrl(der, certificatesIn(ca.certificate)[0]).entries.map(({ serial }) => serial);
  expect(nodes.length).toBeGreaterThan(0);
  expect(listed).toEqual(expect.arrayContaining(nodes.map(({ serial }) => serial)));
});
