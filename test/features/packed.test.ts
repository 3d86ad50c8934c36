import { beforeAll, expect, test } from 'vitest';
import { packEverything } from '../support/packed.js';
import { sharedServer } from '../support/shared-server.js';
import { aGrant, anIdentity, aVolume, reasonFor } from '../support/things.js';

// In a very large fleet, each read of an identity, a certificate or a grant gives another object.
const server = sharedServer();
beforeAll(() => packEverything(server.core.replica.entities));

test('an identity that a bulk call names twice is changed once', async () => {
  const [identity, volume] = [await anIdentity(server), await aVolume(server)];
  await aGrant(server, { identity });
  expect(await reasonFor(server, { identity }, volume)).toBe('GRANTED');
  const names = [identity, identity.toUpperCase()];
  const { changed } = await server.admin.ok.post('/v1/bulk/identities/suspend', { names });
  expect(changed).toHaveLength(1);
  expect(await reasonFor(server, { identity }, volume)).toBe('IDENTITY_SUSPENDED');
});

test('apply pairs a grant with only one item of a configuration', async () => {
  const [identity, volume] = [await anIdentity(server), await aVolume(server)];
  const item = (permission) => ({ subject: { identity }, scope: 'volume', target: volume, permissions: [permission] });
  const apply = (...accessPolicies) => server.admin.ok.post('/v1/apply', { config: { name: 'one', accessPolicies } });
  await apply(item('read'));
  const { changes } = await apply(item('read'), item('write'));
  expect(changes.map(({ op }) => op)).toEqual(['create']);
  expect(await reasonFor(server, { identity }, volume)).toBe('GRANTED');
});
