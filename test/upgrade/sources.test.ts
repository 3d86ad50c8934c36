import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startReleasedSources } from './released-sources.js';

let server;
beforeAll(async () => {
  server = await startReleasedSources();
});
afterAll(() => server?.stop());

describe.each([
  ['corp', 'ann', 'tim', { groupNameAttribute: undefined }],
  ['sso', 'cy', 'di', { scopes: ['profile', 'email', 'groups'] }],
])('the links that version 0.1.0 stored for %s', (source, lead, temp, respelt) => {
  async function expectAsStored() {
    expect(await server.show(lead)).toMatchObject({ state: 'ACTIVE', role: 'viewer', groups: ['staff'] });
    expect(await server.show(temp)).toMatchObject({ state: 'ACTIVE', role: 'member', groups: ['barred', 'staff'] });
  }

  test('give what they gave, also after a put that spells a default otherwise', async () => {
    await server.runJob('suspend people whom no source vouches for');
    await expectAsStored();
    await server.change(source, respelt);
    await expectAsStored();
  });

  test('still tell who is in a group, without the source being reached', async () => {
    const groupMappings = [{ external: 'temps', group: 'spare' }];
    await server.change(source, { groupMappings });
    expect(await server.show(lead)).toMatchObject({ state: 'ACTIVE', role: 'member', groups: [] });
    expect(await server.show(temp)).toMatchObject({ state: 'ACTIVE', groups: ['spare'] });
  });
});
