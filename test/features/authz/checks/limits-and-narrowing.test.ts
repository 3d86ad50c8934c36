import { expect, test } from 'vitest';
import { SYSTEM } from '../../../../src/core/callers/caller.js';
import { createIdentity } from '../../../../src/features/registry/identities/registry.js';
import { newKey } from '../../../support/server.js';
import { sharedServer } from '../../../support/shared-server.js';
import { aVolume } from '../../../support/things.js';

const server = sharedServer({ maxWaitingEnrollments: 1, anonymousRequestsPerMinute: 8 });

test('narrowed credentials get the narrowed answer however they name themselves', async () => {
  const volume = await aVolume(server);
  const policy = { Statement: [{ Effect: 'Allow', Action: 'volume:Read', Resource: '*' }] };
  const { sessionToken } = await server.admin.ok.post('/admin/api/sts/assume-role', { policy });
  const [{ serial }] = (await server.admin.ok.get('/v1/certificates?identity=admin')).items;
  const checks = [{ self: true }, { identity: 'admin' }, { serial }].flatMap((subject) =>
    ['read', 'write'].map((permission) => ({ ...subject, volume, permission })),
  );
  const { results } = await server
    .withAuthorization(`Bearer ${sessionToken}`)
    .ok.post('/v1/access/check-batch', { checks });
  expect(results.map(({ allowed }) => allowed)).toEqual([true, false, true, false, true, false]);
});

test("people who wait from a source do not use up the machines' places", async () => {
  await server.core.write(SYSTEM, (unit) =>
    createIdentity(unit, { name: 'synced', kind: 'user', source: 'directory' }),
  );
  const enrol = async (name) =>
    (await server.anonymous.post('/v1/enrollments', { csr: (await newKey(name)).csr })).status;
  expect([await enrol('first'), await enrol('second')]).toEqual([202, 429]);
});

test('calls without a credential count as anonymous on any route', async () => {
  const statuses = [];
  for (let made = 0; made < 10; made++) statuses.push((await server.anonymous.get('/v1/whoami')).status);
  expect([statuses[0], statuses.at(-1)]).toEqual([401, 429]);
});
