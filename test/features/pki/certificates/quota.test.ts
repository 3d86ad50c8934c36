import { expect, test } from 'vitest';
import { newKey, outcome } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { certifiedBy } from '../../../support/things.js';

const server = sharedServer({ maxOwnCertificates: 4, maxRecentCertificates: 6 });
const { csr } = await newKey();
const REFUSED = '429 TOO_MANY_CERTIFICATES';
const renew = (who, fields = {}) => who.post('/v1/certificates/renew', { csr, ...fields });

test('an identity gets only so many for itself, even at once or after revoking, and a manager still issues', async () => {
  const member = await server.identity('greedy');
  const replies = await Promise.all(Array.from({ length: 12 }, () => renew(member)));
  const issued = replies.filter(({ status }) => status < 300);
  expect(issued).toHaveLength(3);
  for (const { body } of issued) await server.admin.ok.post(`/v1/certificates/${body.serial}/revoke`);
  expect((await renew(member)).body).toMatchObject({
    code: 'TOO_MANY_CERTIFICATES',
    detail: expect.stringContaining('4 unexpired certificates'),
  });
  expect((await member.post('/.well-known/est/simplereenroll', csr)).status).toBe(429);
  const again = await certifiedBy(server, server.admin, 'greedy');
  expect((await again.get('/v1/whoami')).status).toBe(200);
  expect(await outcome(renew(again))).toBe(REFUSED);
});

test('short lives free their places as they end, up to the limit on what nodes remember', async () => {
  const agent = await server.identity('brief');
  for (let made = 0; made < 5; made++) {
    expect((await renew(agent, { ttlSeconds: 60 })).body.serial).toBeDefined();
    server.advance(61_000);
  }
  expect((await renew(agent, { ttlSeconds: 60 })).body.detail).toContain('--max-recent-certificates');
  server.advance(7 * 86_400_000);
  expect((await renew(agent, { ttlSeconds: 60 })).body.serial).toBeDefined();
});
