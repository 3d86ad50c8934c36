import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { sourceNamed } from '../../../../src/features/authn/sources/connectors.js';
import { sync } from '../../../../src/features/authn/sources/sync.js';
import { takeLease } from '../../../../src/features/authn/sources/sync-status.js';
import { revoke } from '../../../../src/features/registry/identities/lifecycle.js';
import { lacksSlapd, numberedUser, startSlapd } from '../../../support/slapd.js';
import { startLoginServer } from '../logins/people.js';

describe.skipIf(lacksSlapd())('a directory of 1,500 with a size limit', () => {
  let server;
  let ldap;
  beforeAll(async () => {
    [server, ldap] = await Promise.all([startLoginServer(), startSlapd({ users: 1500 })]);
    await server.admin.ok.post('/v1/groups', { name: 'staff' });
    const groupMappings = [{ external: 'everyone', group: 'staff' }];
    await server.admin.ok.put('/v1/sources/corp', ldap.settings({ autoApprove: true, groupMappings }));
  });
  afterAll(() => Promise.all([server?.stop(), ldap?.destroy()]));

  test('is synced in small writes, with progress, and a revocation gets in between them', async () => {
    const { core, admin } = server;
    await server.identity('victim');
    const sizes = [];
    core.replica.follow(({ changes }) => sizes.push(changes.filter(([table]) => table === 'identities').length));
    const phases = new Set();
    let revoking;
    const onProgress = ({ phase, done }) => {
      phases.add(phase);
      if (phase === 'applying' && done > 0) {
        const actor = { type: 'system', name: 'test' };
        revoking ??= core.write(actor, (unit) => revoke(unit, unit.entities.identityNamed('victim')));
      }
    };
    const source = sourceNamed(core.replica.entities, 'corp');
    const { counts } = await sync(core, source, { dryRun: false, signal: new AbortController().signal, onProgress });
    await revoking;
    expect([counts.created, [...phases]]).toEqual([1500, ['people', 'groups', 'applying']]);
    expect([Math.max(...sizes), sizes.indexOf(1)]).toEqual([100, 2]);
    expect((await admin.ok.get('/v1/groups/staff')).memberCount).toBe(1500);
    expect((await server.logIn(numberedUser(1499), { source: 'corp' })).username).toBe('user01499');
  });

  test('is synced by one node at a time, whose progress any node shows', async () => {
    const lease = await takeLease(server.core.db, 'corp');
    const progress = { phase: 'applying', done: 300, total: 1500 };
    await lease.report(progress);
    expect(await takeLease(server.core.db, 'corp')).toBeUndefined();
    const waiting = server.admin.ok.post('/v1/sources/corp/sync');
    expect((await server.admin.ok.get('/v1/sources/corp/sync')).running).toEqual(progress);
    await lease.release();
    expect(await waiting).toMatchObject({ people: 1500, changes: [] });
    expect((await server.admin.ok.get('/v1/sources/corp/sync')).running).toBeNull();
  });
});
