import { expect, it, onTestFinished, vi } from 'vitest';
import { startServer } from '../../../support/server.js';
import { authoritiesOf, certificatesIn, nodeCertificate, renewed } from './peers.js';

it('drops the root of an abandoned rotation from the bundle, and rotates again', async () => {
  const own = await startServer();
  onTestFinished(() => own.stop());
  const published = async () => certificatesIn(await own.http.ok.get('/pki/ca.pem')).length;
  const before = await published();
  const pending = await own.admin.ok.post('/v1/authorities/rotate-root');
  expect(await published()).toBeGreaterThan(before);
  await own.admin.ok.post(`/v1/authorities/${pending.id}/revoke`);
  const roots = (await authoritiesOf(own.admin)).filter(({ kind }) => kind === 'root');
  expect([roots.map(({ state }) => state).sort(), await published()]).toEqual([['abandoned', 'active'], before]);
  const again = await own.admin.ok.post('/v1/authorities/rotate-root');
  await own.admin.ok.post(`/v1/authorities/${again.id}/activate`);
  expect((await (await renewed(own, own.admin)).get('/v1/whoami')).status).toBe(200);
});

it('reads the revision for each handshake, however closely it follows another', async () => {
  const own = await startServer();
  onTestFinished(() => own.stop());
  const reads = vi.spyOn(own.core.replica, 'current');
  for (let count = 1; count <= 10; count++) {
    await nodeCertificate(own);
    expect(reads.mock.calls.length).toBeGreaterThanOrEqual(count);
  }
});
