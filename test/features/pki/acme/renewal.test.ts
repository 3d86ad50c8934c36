import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startServer } from '../../../support/server.js';
import { activeOf, certificatesIn, DAY } from '../authority/peers.js';
import { newAccount, outcome } from './client.js';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

/** RFC 9773 section 4.1. */
function idOf({ pem, serial }) {
  const keyId = certificatesIn(pem)[0].authorityKeyId;
  return `${keyId.toString('base64url')}.${Buffer.from(serial, 'hex').toString('base64url')}`;
}

async function ask(id) {
  const { renewalInfo } = await server.anonymous.ok.get('/acme/directory');
  return server.anonymous.get(`${new URL(renewalInfo).pathname}/${id}`);
}

async function windowOf(certificate) {
  const { start, end } = (await ask(idOf(certificate))).body.suggestedWindow;
  return { start: Date.parse(start), end: Date.parse(end) };
}

describe('renewal information', () => {
  it('suggests the time after two thirds of the life, and says when to ask again', async () => {
    const client = await newAccount(server, 'steady');
    const certificate = await client.obtain(client.names);
    const { start, end } = await windowOf(certificate);
    expect((start - Date.now()) / DAY).toBeCloseTo(20, 1);
    expect((end - Date.now()) / DAY).toBeCloseTo(22.5, 1);
    expect((await ask(idOf(certificate))).headers['retry-after']).toBe('3600');
  });

  it('tells an unknown certificate from a malformed name', async () => {
    const client = await newAccount(server, 'asker');
    const [keyId, serial] = idOf(await client.obtain(client.names)).split('.');
    for (const id of [`${keyId}.AIdlQyE`, `aYhba4dGQEHhs3uEe6CuLN4ByNQ.${serial}`]) {
      expect((await ask(id)).status).toBe(404);
    }
    for (const id of [keyId, `${keyId}.`, `${keyId}.${serial}.AA`, `${keyId}.A`, `${keyId}.%00`]) {
      expect(outcome(await ask(id))).toBe('400 malformed');
    }
  });

  it('lets one order replace a certificate, and shows that in the order', async () => {
    const client = await newAccount(server, 'replacer');
    const [first, second] = client.names;
    const replaces = idOf(await client.obtain([first]));
    const stranger = await newAccount(server, 'stranger');
    expect(outcome(await stranger.order(stranger.names, { replaces }))).toBe('400 malformed');
    expect(outcome(await client.order([second], { replaces }))).toBe('400 malformed');

    const abandoned = await client.order([first], { replaces });
    expect(abandoned.body.replaces).toBe(replaces);
    expect(outcome(await client.order([first], { replaces }))).toBe('409 alreadyReplaced');
    await client.post(abandoned.body.authorizations[0], { status: 'deactivated' });
    const finalized = await client.finalize(await client.order(client.names, { replaces }), client.names);
    expect(finalized.body).toMatchObject({ status: 'valid', replaces });
    expect(outcome(await client.order([first], { replaces }))).toBe('409 alreadyReplaced');
  });

  it('asks for renewal at once when the certificate or its CA is revoked', async () => {
    const client = await newAccount(server, 'hurried');
    const [revoked, orphaned] = [await client.obtain(client.names), await client.obtain(client.names)];
    await server.admin.ok.post(`/v1/certificates/${revoked.serial}/revoke`, {});
    const { start, end } = await windowOf(revoked);
    expect(start).toBeLessThan(end);
    expect(end).toBeLessThan(Date.now());
    expect((await client.order(client.names, { replaces: idOf(revoked) })).status).toBe(201);

    expect((await windowOf(orphaned)).start).toBeGreaterThan(Date.now());
    const other = await startServer();
    try {
      const theirs = await newAccount(other, 'orphan');
      const certificate = await theirs.obtain(theirs.names);
      await other.admin.ok.post(`/v1/authorities/${(await activeOf(other.admin)).id}/revoke`, { force: true });
      const { suggestedWindow } = await other.anonymous.ok.get(`/acme/renewal-info/${idOf(certificate)}`);
      expect(Date.parse(suggestedWindow.end)).toBeLessThan(Date.now());
    } finally {
      await other.stop();
    }
  });
});

describe("an order's notAfter", () => {
  it('is refused with the order if no certificate can last that long', async () => {
    const client = await newAccount(server, 'greedy');
    const inDays = (days) => ({ notAfter: new Date(Date.now() + days * DAY).toISOString() });
    const refused = await client.order(client.names, inDays(90));
    expect(outcome(refused)).toBe('400 malformed');
    expect(refused.body.detail).toMatch(/^notAfter: a certificate issued now ends by/);
    const asked = inDays(30);
    const { leaf } = await client.obtain(client.names, asked);
    expect(Date.parse(leaf.validTo)).toBe(Math.floor(Date.parse(asked.notAfter) / 1000) * 1000);
  });
});
