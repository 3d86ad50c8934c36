import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { SYSTEM } from '../../src/callers/caller.js';
import { sourceNamed } from '../../src/sources/connectors.js';
import { sync as syncOn } from '../../src/sources/sync.js';
import { startLoginServer } from '../logins/people.js';
import { lacksSlapd, startSlapd } from '../support/slapd.js';

describe.skipIf(lacksSlapd())('taking access from LDAP people', () => {
  let server;
  let admin;
  let ldap;
  const settings = (changes = {}) => ldap.settings({ autoApprove: true, syncIntervalSeconds: 0, ...changes });
  const put = (changes?) => admin.ok.put('/v1/sources/corp', settings(changes));
  const sync = () => admin.post('/v1/sources/corp/sync');
  const source = () => sourceNamed(server.core.replica.directory, 'corp');
  const state = async (name) => (await server.show(name)).state;
  async function hire(...names) {
    for (const name of names) await ldap.addUser(name);
    expect((await sync()).status).toBe(200);
  }

  beforeAll(async () => {
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ users: 1 })]);
    admin = server.admin;
    await put();
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test("a sync's suspension does not wait behind the writes of strangers", async () => {
    await hire('hurried');
    await ldap.deleteUser('hurried');
    const seen = [];
    let flood;
    const look = ({ directory }) => seen.push(directory.identityNamed('hurried').state);
    const onProgress = ({ phase }) => {
      if (phase !== 'applying') return;
      flood ??= Array.from({ length: 10 }, () => server.core.write(SYSTEM, look, { background: true }));
    };
    await syncOn(server.core, source(), { dryRun: false, signal: new AbortController().signal, onProgress });
    await Promise.all(flood);
    expect([seen.at(-1), await state('hurried')]).toEqual(['SUSPENDED', 'SUSPENDED']);
  });
});
