import { expect, onTestFinished, test } from 'vitest';
import { links } from '../../src/features/authn/sources/tables.js';
import { lacksSlapd, passwordOf, startSlapd } from '../support/slapd.js';
import { startReleasedSources } from './released-sources.js';

test.skipIf(lacksSlapd())(
  'the people whom version 0.1.0 took from a directory log in and sync as themselves',
  async () => {
    const server = await startReleasedSources();
    onTestFinished(server.stop);
    const stored = links.in(server.core.replica.entities).findAll('source', 'corp');
    const people = stored.map(({ name, externalId }) => [name, { entryUUID: externalId, departmentNumber: 'legal' }]);
    const ldap = await startSlapd({ people });
    onTestFinished(ldap.destroy);
    await ldap.addGroup('eng', ['ann', 'tim']);
    await ldap.addGroup('leads', ['ann']);
    const before = await server.show('tim');

    // The Deny group temps is not there.
    await server.change('corp', { url: ldap.plainUrl, keepSecret: false, bindPassword: passwordOf('reader') });
    const logIn = (username) =>
      server.anonymous.post('/v1/login', { source: 'corp', username, password: passwordOf(username) });
    expect((await logIn('tim')).status).toBe(200);
    expect((await logIn('fired')).body.code).toBe('IDENTITY_REVOKED');
    expect(await server.admin.ok.post('/v1/sources/corp/sync')).toMatchObject({
      changes: [],
      warnings: [expect.stringContaining('"temps"')],
    });
    expect(await server.show('tim')).toMatchObject({
      id: before.id,
      groups: ['barred', 'staff'],
      attributes: { team: 'legal' },
    });
  },
);
